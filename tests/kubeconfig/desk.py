"""A user's files, a server that notes who calls it, and kubectl and fgaops to call it."""

import asyncio
import json
import ssl
import subprocess
import sys
from base64 import b64encode
from types import SimpleNamespace

import pytest
import yaml
from aiohttp import web

from fgaops.cluster.api import Api
from fgaops.cluster.credentials import Login
from fgaops.cluster.errors import ClusterError
from fgaops.resources.names import Kind, Ref
from testbed.processes import free_port
from testbed.programs import installed
from testbed.proxy import serving

SECRET = "s3cret"
V1 = "client.authentication.k8s.io/v1"
_PLUGIN = f"""#!{sys.executable} -S
import json, os, pathlib, sys
here = pathlib.Path(__file__).parent
with (here / "runs").open("a") as runs:
    info = json.loads(os.environ["KUBERNETES_EXEC_INFO"])
    print(json.dumps([sys.argv[1:], os.environ.get("TEAM"), info]), file=runs)
print((here / "answer").read_text() or sys.exit(3))
"""


def data(file):
    return b64encode(file.read_bytes()).decode()


class Plugin:
    def __init__(self, folder):
        self.folder = folder
        (folder / "plugin").write_text(_PLUGIN)
        (folder / "plugin").chmod(0o755)
        (folder / "runs").touch()
        self.settings = {"apiVersion": V1, "command": "./plugin", "interactiveMode": "Never"}

    def gives(self, version=V1, **status):
        self.prints(json.dumps({"apiVersion": version, "kind": "ExecCredential", "status": status}))

    def prints(self, text):
        (self.folder / "answer").write_text(text)

    def fails(self):
        self.prints("")

    @property
    def runs(self):
        return list(map(json.loads, (self.folder / "runs").read_text().splitlines()))


class Witness:
    def __init__(self, keys, stack):
        self.calls, self._server_name = [], None
        self.answer = lambda request: None
        self.port, plain_port = free_port(), free_port()
        self.url, self.plain_url = (
            f"https://127.0.0.1:{self.port}",
            f"http://127.0.0.1:{plain_port}",
        )
        context = keys["server"].server_context()
        context.verify_mode = ssl.CERT_OPTIONAL
        context.sni_callback = lambda _, name, __: setattr(self, "_server_name", name)
        for client in ("anne", "bob"):
            context.load_verify_locations(keys[client].file)
        tls = SimpleNamespace(server_context=lambda: context)
        stack.enter_context(serving(self._handle, self.port, tls))
        stack.enter_context(serving(self._handle, plain_port))

    async def _handle(self, request):
        certificate = request.get_extra_info("peercert")
        call = {
            name.lower(): request.headers.getall(name)
            for name in request.headers
            if name.lower().startswith(("authorization", "impersonate-", "proxy-"))
        }
        call |= {"certificate": certificate["subject"][0][0][1]} if certificate else {}
        call |= {"sni": self._server_name} if self._server_name else {}
        call |= {"path": request.path}
        if "/configmaps" not in request.path:
            return web.json_response({})
        self.calls.append(call)
        answer = self.answer(request)
        return web.json_response({}) if answer is None else answer


class Desk:
    def __init__(self, folder, witness, keys):
        self.folder, self.witness, self.keys = folder, witness, keys
        self.plugin = Plugin(folder)
        (folder / "ca.crt").write_bytes(keys["server"].file.read_bytes())

    def config(self, user=None, cluster=None, name="main", **context):
        ours = {"server": self.witness.url, "certificate-authority": str(self.folder / "ca.crt")}
        user = {"token": SECRET} if user is None else user
        return {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": name,
            "clusters": [{"name": name, "cluster": ours | (cluster or {})}],
            "users": [{"name": name, "user": user}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name, **context}}],
        }

    def save(self, config, name="kubeconfig"):
        file = self.folder / name
        file.parent.mkdir(exist_ok=True)
        file.write_text(config if isinstance(config, str) else yaml.safe_dump(config))
        return file

    def write(self, *parts, **options):
        return self.save(self.config(*parts, **options))

    def kubectl(self, *arguments, **flags):
        command = [installed("kubectl"), *arguments, *(f"--{k}={v}" for k, v in flags.items())]
        return subprocess.run(command, input="", capture_output=True, text=True, check=False)

    def call_of_kubectl(self, **flags):
        self.witness.calls.clear()
        done = self.kubectl("create", "configmap", "c", **flags)
        assert self.witness.calls, done.stderr
        return self.witness.calls[0]

    def with_api(self, job, **flags):
        async def run():
            async with Api(Login(**flags)) as api:
                return await job(api)

        self.witness.calls.clear()
        return asyncio.run(run())

    def call_of_fgaops(self, **flags):
        self.with_api(create, **flags)
        [call] = self.witness.calls
        return call

    def agreed(self, **flags):
        """What the server saw, which must be the same from both."""
        call = self.call_of_fgaops(**flags)
        assert call == self.call_of_kubectl(**flags)
        return call

    def refused(self, *words, **flags):
        """Neither calls the server, and our message has `words` but no secret."""
        with pytest.raises(ClusterError) as caught:
            self.with_api(create, **flags)
        assert [word for word in words if word not in str(caught.value)] == []
        assert SECRET not in str(caught.value)
        assert self.kubectl("create", "configmap", "c", **flags).returncode != 0
        assert self.witness.calls == []


async def create(api):
    await api.create(Kind.CONFIG_MAP, {"metadata": {"namespace": api.credentials.namespace}})


async def get(api):
    await api.get(Kind.CONFIG_MAP, Ref("default", "c"))
