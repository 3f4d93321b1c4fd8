"""Flux's kustomize-controller, with a stand-in for its source-controller."""

import hashlib
import io
import json
import shutil
import subprocess
import tarfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import yaml
from aiohttp import web

from testbed import programs, wheels
from testbed.cluster import ROOT, Cluster, Json
from testbed.processes import Process, free_port, wait_for
from testbed.proxy import serving

NAMESPACE = "flux-system"
_CRDS = {
    "kustomize.toolkit.fluxcd.io_kustomizations.yaml": "kustomize-controller",
    **{
        f"source.toolkit.fluxcd.io_{plural}.yaml": "source-controller@v1.9.0"
        for plural in ("gitrepositories", "ocirepositories", "buckets", "externalartifacts")
    },
}
_KUSTOMIZATIONS = f"/apis/kustomize.toolkit.fluxcd.io/v1/namespaces/{NAMESPACE}/kustomizations"
_REPOSITORIES = f"/apis/source.toolkit.fluxcd.io/v1/namespaces/{NAMESPACE}/gitrepositories"


def manifests() -> Path:
    folder = programs.cache_folder() / f"flux-manifests-{programs.FLUX_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, module in _CRDS.items():
        if not (folder / name).exists():
            go = [str(wheels.GO.path()), "mod", "download", "-json", f"github.com/fluxcd/{module}"]
            found = json.loads(subprocess.check_output(go, cwd=ROOT / "testbed" / "flux"))
            shutil.copyfile(Path(found["Dir"], "config/crd/bases", name), folder / name)
    return folder


class Flux:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.port = free_port()
        self.archives: dict[str, bytes] = {}

    async def serve(self, request: web.Request) -> web.Response:
        return web.Response(body=self.archives[request.path[1:]])

    def patch(self, path: str, body: Json) -> None:
        headers = {"content-type": "application/merge-patch+json"}
        self.cluster.http.patch(path, json=body, headers=headers).raise_for_status()


@contextmanager
def running_flux(cluster: Cluster) -> Iterator[Flux]:
    cluster.kubectl("create", "namespace", NAMESPACE)
    cluster.kubectl("create", "-f", manifests())
    cluster.wait_for_crds()
    flux = Flux(cluster)
    command = [str(programs.FLUX.path()), "--no-remote-bases"]
    command += [f"--{what}-addr=127.0.0.1:{free_port()}" for what in ("metrics", "health")]
    environment = {"KUBECONFIG": str(cluster.kubeconfig)}
    with (
        serving(flux.serve, flux.port),
        Process(command, cluster.folder / "flux.log", environment=environment) as process,
    ):
        process.wait_until(lambda: "Starting workers" in process.log.read_text(), 60)
        yield flux


class Kustomization:
    """The example in flux/, under another name, in a namespace of that name."""

    def __init__(self, flux: Flux, namespace: str = "", **spec: object) -> None:
        self.name = f"t-{uuid.uuid4().hex[:8]}"
        self._flux, self._http = flux, flux.cluster.http
        self._files: dict[str, str] = {}
        self._revision = ""
        example = yaml.safe_load((ROOT / "flux" / "permissions.yaml").read_text())
        example["metadata"]["name"] = example["spec"]["sourceRef"]["name"] = self.name
        example["spec"] |= {"targetNamespace": namespace or self.name} | spec
        self._path = example["spec"]["path"].removeprefix("./")
        source = {"apiVersion": "source.toolkit.fluxcd.io/v1", "kind": "GitRepository"}
        source_spec = {"url": "https://git.example.com/permissions", "interval": "1h"}
        repository = source | {"metadata": {"name": self.name}, "spec": source_spec}
        self._http.post(_REPOSITORIES, json=repository).raise_for_status()
        self._http.post(_KUSTOMIZATIONS, json=example).raise_for_status()

    def push(self, files: Mapping[str, str | None]) -> None:
        self._files = {name: t for name, t in {**self._files, **files}.items() if t is not None}
        self._revision = f"main@sha1:{hashlib.sha1(uuid.uuid4().bytes).hexdigest()}"
        archive = _packed(
            {f"{self._path}/{n}": t for n, t in (self._files | {".keep": ""}).items()}
        )
        digest = hashlib.sha256(archive).hexdigest()
        self._flux.archives[digest] = archive
        artifact = {"url": f"http://127.0.0.1:{self._flux.port}/{digest}", "path": digest}
        artifact |= {"digest": f"sha256:{digest}", "revision": self._revision}
        artifact |= {"lastUpdateTime": "2026-01-01T00:00:00Z"}
        self._flux.patch(f"{_REPOSITORIES}/{self.name}/status", {"status": {"artifact": artifact}})

    def sync(self, files: Mapping[str, str | None]) -> None:
        self.push(files)
        self.wait_until("True")

    def refresh_soon(self) -> None:
        """Asks for a run, as the end of an interval does."""
        mark = {"reconcile.fluxcd.io/requestedAt": uuid.uuid4().hex}
        self._flux.patch(f"{_KUSTOMIZATIONS}/{self.name}", {"metadata": {"annotations": mark}})

    def wait_until(self, ready: str, seconds: float = 90) -> str:
        """For the last commit to be Ready, or not. Returns the message."""

        def holds(status: Json) -> bool:
            is_last = status.get("lastAttemptedRevision") == self._revision
            is_applied = ready != "True" or status.get("lastAppliedRevision") == self._revision
            return is_last and is_applied and _ready(status).get("status") == ready

        return str(_ready(self._wait_for(holds, seconds))["message"])

    def _wait_for(self, holds: Callable[[Json], bool], seconds: float) -> Json:
        seen: Json = {}

        def probe() -> bool:
            seen.clear()
            seen.update(self._http.get(f"{_KUSTOMIZATIONS}/{self.name}").json().get("status", {}))
            return holds(seen)

        try:
            wait_for(probe, seconds)
        except TimeoutError:
            raise TimeoutError(
                f"{self.name} is not as expected: {seen.get('conditions')}"
            ) from None
        return seen


def _ready(status: Json) -> Json:
    return next((c for c in status.get("conditions", ()) if c["type"] == "Ready"), {})


def _packed(files: Mapping[str, str]) -> bytes:
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            archive.addfile(entry, io.BytesIO(text.encode()))
    return content.getvalue()
