"""etcd, kube-apiserver and kube-controller-manager. No pod runs."""

import json
import secrets
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from testbed import programs
from testbed.pki import self_signed
from testbed.processes import Process, clean_environment, free_port, wait_for

ROOT = Path(__file__).parent.parent
Json = dict[str, Any]
_CONTROLLERS = ("namespace", "garbagecollector", "clusterrole-aggregation", "serviceaccount")


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.token = secrets.token_hex(16)
        self.processes: list[Process] = []
        self.controllers: Process | None = None
        self.certificate = self_signed(folder)
        self.kubeconfig = self.write_kubeconfig(folder / "kubeconfig")
        self.http = httpx.Client(
            base_url=self.url,
            headers={"authorization": f"Bearer {self.token}"},
            verify=self.certificate.client_context(),
            timeout=60,
            trust_env=False,
        )

    def write_kubeconfig(
        self, path: Path, *, url: str = "", token: str = "", namespace: str = "default"
    ) -> Path:
        cluster = {"server": url or self.url, "certificate-authority": str(self.certificate.file)}
        context = {"cluster": "testbed", "user": "testbed", "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "testbed",
            "clusters": [{"name": "testbed", "cluster": cluster}],
            "users": [{"name": "testbed", "user": {"token": token or self.token}}],
            "contexts": [{"name": "testbed", "context": context}],
        }
        staged = path.with_suffix(".new")
        staged.write_text(json.dumps(config))
        return staged.replace(path)

    def run(
        self, *command: str | Path, stdin: str | None = None, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        """Run a program with this cluster as its only one."""
        environment = clean_environment(self.folder)
        done = subprocess.run(
            command, input=stdin, env=environment, capture_output=True, text=True, check=False
        )
        if check and done.returncode != 0:
            raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
        return done

    def kubectl(
        self, *arguments: str | Path, stdin: str | None = None, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        return self.run(programs.installed("kubectl"), *arguments, stdin=stdin, check=check)

    def install_crds(self) -> None:
        self.kubectl("apply", "--server-side", "-f", ROOT / "crds")
        self.wait_for_crds()
        if self.controllers:  # or the garbage collector learns of them only within 30 s
            self.controllers.stop()
            self.controllers.start()

    def wait_for_crds(self) -> None:
        """`kubectl wait` fails on a CRD that has no conditions yet."""
        crds = self.http.get("/apis/apiextensions.k8s.io/v1/customresourcedefinitions").json()
        for spec in (crd["spec"] for crd in crds["items"]):
            version = f"/apis/{spec['group']}/{spec['versions'][0]['name']}"
            wait_for(partial(self._serves, version, spec["names"]["plural"]))

    def _serves(self, version: str, plural: str) -> bool:
        with self.http.stream("GET", f"{version}/{plural}?watch=true") as watch:
            # A watch gets a 429 while its cache fills.
            return watch.is_success and f'"{plural}"' in self.http.get(version).text

    @contextmanager
    def stopped(self) -> Iterator[Path]:
        """Yields etcd's data folder, to copy or to replace."""
        for process in reversed(self.processes):
            process.stop()
        yield self.folder / "etcd"
        for process in self.processes:
            process.start()
        self.processes[-1].wait_until(self.is_ready)
        self.wait_for_crds()

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            paths = ("/readyz", "/api/v1/namespaces/default")
            return all(self.http.get(path).is_success for path in paths)
        return False


@contextmanager
def running_cluster(
    *,
    controllers: bool = True,
    also: Sequence[str] = (),
    program: programs.Program = programs.API_SERVER,
) -> Iterator[Cluster]:
    """Without `controllers`, no namespace finishes deleting and no owned object is collected.

    `also` names more of them.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fgaops-cluster-")))
        cluster = Cluster(folder)
        stack.callback(cluster.http.close)
        etcd_url = f"http://127.0.0.1:{free_port()}"
        api_server = [program.path(), *_api_server_flags(cluster, etcd_url)]
        for command, log in (
            (_etcd_command(folder, etcd_url), "etcd.log"),
            (api_server, "api.log"),
        ):
            cluster.processes.append(stack.enter_context(Process(command, folder / log)))
        cluster.processes[-1].wait_until(cluster.is_ready)
        if controllers:
            command = _controllers_command(cluster, also)
            cluster.controllers = stack.enter_context(Process(command, folder / "controllers.log"))
        yield cluster


def _etcd_command(folder: Path, url: str) -> list[str | Path]:
    peer = f"http://127.0.0.1:{free_port()}"
    return [
        programs.ETCD.path(),
        f"--data-dir={folder / 'etcd'}",
        f"--listen-client-urls={url}",
        f"--advertise-client-urls={url}",
        f"--listen-peer-urls={peer}",
        f"--initial-advertise-peer-urls={peer}",
        f"--initial-cluster=default={peer}",
        "--unsafe-no-fsync",
        "--log-level=warn",
    ]


def _api_server_flags(cluster: Cluster, etcd_url: str) -> list[str | Path]:
    tokens, key = cluster.folder / "tokens.csv", cluster.certificate.key_file
    tokens.write_text(f"{cluster.token},admin,admin,system:masters\n")
    return [
        f"--etcd-servers={etcd_url}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        f"--secure-port={cluster.port}",
        f"--tls-cert-file={cluster.certificate.file}",
        f"--tls-private-key-file={key}",
        f"--token-auth-file={tokens}",
        f"--client-ca-file={cluster.certificate.file}",
        "--authorization-mode=RBAC",
        "--service-account-issuer=https://kubernetes.default.svc",
        f"--service-account-key-file={key}",
        f"--service-account-signing-key-file={key}",
        "--service-cluster-ip-range=10.0.0.0/24",
    ]


def _controllers_command(cluster: Cluster, also: Sequence[str]) -> list[str | Path]:
    return [
        programs.CONTROLLER_MANAGER.path(),
        f"--kubeconfig={cluster.kubeconfig}",
        "--secure-port=0",
        "--leader-elect=false",
        f"--controllers={','.join([*_CONTROLLERS, *also])}",
    ]
