"""Argo CD's controller, repository server and API server. They need a private network."""

import json
import os
import secrets
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import httpx

from testbed import programs, wheels
from testbed.cluster import ROOT, Cluster, Json
from testbed.processes import Process

NAMESPACE = "argocd"
_MODULE = "github.com/argoproj/argo-cd/v3"
_MANIFESTS = (
    "crds/application-crd.yaml",
    "crds/applicationset-crd.yaml",
    "crds/appproject-crd.yaml",
    *(f"base/config/argocd-{name}.yaml" for name in ("cm", "secret", "rbac-cm", "cmd-params-cm")),
    *(
        f"base/config/argocd-{name}-cm.yaml"
        for name in ("gpg-keys", "tls-certs", "ssh-known-hosts")
    ),
)
_REDIS, _REPOSITORIES, _CONTROLLER, _API = 6379, 8081, 8082, 8090
_ON_LOOPBACK = ("--address=127.0.0.1", "--metrics-address=127.0.0.1")
_PEERS = (f"--redis=127.0.0.1:{_REDIS}", f"--repo-server=127.0.0.1:{_REPOSITORIES}")


def manifests() -> Path:
    """The CRDs and default settings, from the module that the program was built from."""
    folder = programs.cache_folder() / f"argocd-manifests-{programs.ARGOCD_VERSION}"
    if not all((folder / Path(name).name).exists() for name in _MANIFESTS):
        download = [str(wheels.GO.path()), "mod", "download", "-json", _MODULE]
        module = json.loads(subprocess.check_output(download, cwd=ROOT / "testbed" / "argocd"))
        source = Path(module["Dir"], "manifests")
        folder.mkdir(parents=True, exist_ok=True)
        for name in _MANIFESTS:
            shutil.copyfile(source / name, folder / Path(name).name)
    return folder


@contextmanager
def running_argocd(cluster: Cluster) -> Iterator[httpx.Client]:
    """Yields a client of its API."""
    _install(cluster)
    folder = cluster.folder / "argocd"
    (folder / "empty").mkdir(parents=True)
    cluster.write_kubeconfig(folder / "kubeconfig", namespace=NAMESPACE)
    redis = [programs.installed("redis-server"), "--bind", "127.0.0.1", "--save", ""]
    api = [f"--port={_API}", "--insecure", "--disable-auth", f"--staticassets={folder / 'empty'}"]
    with ExitStack() as stack:
        start = partial(_start, stack, folder)
        stack.enter_context(Process(redis, folder / "redis.log"))
        started = {
            _REPOSITORIES: start("repo-server", *_ON_LOOPBACK, _PEERS[0]),
            _CONTROLLER: start("application-controller", *_PEERS, "--persist-resource-health"),
            _API: start("server", *_ON_LOOPBACK, *_PEERS, *api),
        }
        for port, process in started.items():
            process.wait_until(partial(_is_listening, port))
        url = f"http://127.0.0.1:{_API}/api/v1"
        yield stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))


def _install(cluster: Cluster) -> None:
    kubectl = partial(cluster.kubectl, "-n", NAMESPACE)
    kubectl("create", "namespace", NAMESPACE)
    kubectl("create", "-f", manifests())
    cluster.wait_for_crds()
    key = {"stringData": {"server.secretkey": secrets.token_hex(16)}}
    kubectl("patch", "secret", "argocd-secret", "--patch", json.dumps(key))
    kubectl("patch", "configmap", "argocd-cm", "--patch-file", ROOT / "argocd" / "argocd-cm.yaml")
    kubectl("create", "-f", "-", stdin=json.dumps(_default_project()))


def _default_project() -> Json:
    return {
        "apiVersion": "argoproj.io/v1alpha1",
        "kind": "AppProject",
        "metadata": {"name": "default"},
        "spec": {
            "sourceRepos": ["*"],
            "destinations": [{"server": "*", "namespace": "*"}],
            "clusterResourceWhitelist": [{"group": "*", "kind": "*"}],
        },
    }


def _start(stack: ExitStack, folder: Path, name: str, *flags: str) -> Process:
    environment = {
        "ARGOCD_BINARY_NAME": f"argocd-{name}",
        "ARGOCD_FAKE_IN_CLUSTER": "true",
        "ARGOCD_GPG_ENABLED": "false",
        "ARGOCD_PLUGINSOCKFILEPATH": str(folder / "empty"),
        "ARGOCD_ASK_PASS_SOCK": str(folder / "ask-pass"),
        "PATH": f"{programs.HELM.path().parent}:{os.environ['PATH']}",
    }
    command = [str(programs.ARGOCD.path()), *flags]
    return stack.enter_context(Process(command, folder / f"{name}.log", environment=environment))


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
