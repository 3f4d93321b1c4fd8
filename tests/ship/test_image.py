"""The image under the chart's confinement: who may run it, how it stops, and what it lacks."""

import json
import socket

import pytest

from testbed.ship import helm
from testbed.ship.podman import podman

DEPLOYMENTS = ("fgaops", "fgaops-gateway")
ANY_UID = 1_000_680_000  # as OpenShift assigns them
TERMINATED = 143
SURROUNDINGS = """
import json, os, pwd
folders = (path for top in ("/etc", "/home", "/opt", "/run", "/tmp", "/usr", "/var")
           for path, _, _ in os.walk(top))
print(json.dumps({
    "uid": os.getuid(),
    "known": os.getuid() in (user.pw_uid for user in pwd.getpwall()),
    "writable": [path for path in ("/", *folders) if os.access(path, os.W_OK)],
}))
"""


@pytest.fixture(scope="module", autouse=True)
def chart(network, cluster, release):
    gateway = {"enabled": True, "noAuth": True}
    helm.install(cluster, release, gateway=gateway, podSecurityContext={"runAsUser": ANY_UID})


def run_python(release, code):
    return podman("run", "--rm", "--entrypoint=python", release.image, "-c", code, check=False)


@pytest.mark.parametrize("deployment", DEPLOYMENTS)
def test_it_runs_as_an_unknown_user_with_nowhere_to_write(start_pod, deployment):
    pod = start_pod(deployment).wait_until_ready()
    seen = json.loads(podman("exec", pod.name, "python", "-c", SURROUNDINGS).stdout)
    assert seen == {"uid": ANY_UID, "known": False, "writable": []}
    assert pod.terminate() == 0


@pytest.mark.parametrize("deployment", DEPLOYMENTS)
def test_a_sigterm_is_obeyed_that_comes_before_any_of_our_code(start_pod, deployment, tmp_path):
    tmp_path.chmod(0o755)
    (tmp_path / "sitecustomize.py").write_text("import os, signal; os.kill(1, signal.SIGTERM)")
    pod = start_pod(deployment, f"--volume={tmp_path}:/early:ro", "--env=PYTHONPATH=/early")
    assert pod.process.popen.wait(60) == TERMINATED
    assert pod.log == ""


@pytest.mark.parametrize("deployment", DEPLOYMENTS)
def test_a_sigterm_is_obeyed_while_kubernetes_does_not_answer(cluster, start_pod, deployment):
    tls = cluster.certificate.server_context()
    with tls.wrap_socket(socket.create_server(("127.0.0.1", 0)), server_side=True) as silent:
        silent.settimeout(60)
        pod = start_pod(deployment, f"--env=KUBERNETES_SERVICE_PORT={silent.getsockname()[1]}")
        with silent.accept()[0]:
            assert pod.terminate() == TERMINATED


@pytest.mark.parametrize("module", ["pip", "setuptools", "wheel", "ensurepip"])
def test_it_lacks_what_it_does_not_run(release, module):
    assert f"No module named '{module}'" in run_python(release, f"import {module}").stderr


def test_every_module_of_ours_can_be_imported(release):
    code = """
import fgaops, pkgutil
for module in pkgutil.walk_packages(fgaops.__path__, "fgaops."):
    if module.name != "fgaops.__main__":
        print(__import__(module.name) and module.name)
"""
    done = run_python(release, code)
    assert (done.returncode, done.stderr) == (0, "")
    assert "fgaops.language.dsl" in done.stdout.split()
