"""What `make dist` builds."""

import json
import subprocess
import sys
import tomllib

import pytest
import yaml

from testbed.cluster import ROOT, running_cluster
from testbed.programs import HELM
from testbed.service import Service
from tests.e2e.space import Space

IMAGE = "registry.example.com:5000/team/fgaops"
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def make_dist(folder, *arguments):
    command = [sys.executable, "-m", "tools.dist", f"--folder={folder}", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def container_in(manifests):
    [deployment] = (m for m in yaml.safe_load_all(manifests) if m and m["kind"] == "Deployment")
    return deployment["spec"]["template"]["spec"]["containers"][0]


@pytest.fixture(scope="module")
def dist(tmp_path_factory, openfga):
    folder = tmp_path_factory.mktemp("dist")
    done = make_dist(folder, f"--image={IMAGE}", "--set", f"openfga.url={openfga.url}")
    assert done.returncode == 0, done.stderr
    return folder


def test_wheel_chart_and_image_have_one_version(dist):
    chart = f"fgaops-{VERSION}.tgz"
    wheel = f"fgaops-{VERSION}-py3-none-any.whl"
    assert {file.name for file in dist.iterdir()} == {chart, wheel, "install.yaml"}
    rendered = subprocess.check_output([HELM.path(), "template", dist / chart], text=True)
    assert container_in(rendered)["image"] == f"{IMAGE}:{VERSION}"


def test_install_yaml_alone_prepares_a_cluster_for_the_quickstart(dist, openfga, stack, tmp_path):
    file, cluster = dist / "install.yaml", stack.enter_context(running_cluster(controllers=False))
    cluster.kubectl("apply", "--server-side", "-f", file)
    cluster.wait_for_crds()
    assert cluster.kubectl("diff", "--server-side", "-f", file).stdout == ""

    deployment = cluster.kubectl("-n", "fgaops", "get", "deployment/fgaops", "-o=json").stdout
    pod = json.loads(deployment)["spec"]["template"]["spec"]
    [container] = pod["containers"]
    assert container["image"] == f"{IMAGE}:{VERSION}"
    token = cluster.kubectl("-n", "fgaops", "create", "token", pod["serviceAccountName"]).stdout
    kubeconfig = cluster.write_kubeconfig(tmp_path / "kubeconfig", token=token)
    arguments = [word for word in container["args"] if not word.startswith("--listen")]
    stack.enter_context(Service(arguments, kubeconfig, tmp_path)).wait_until_ready()
    space = Space(cluster, openfga)
    space.apply_and_wait(ROOT / "examples" / "quickstart")
    store = space.status("FGAStore", "docs")["storeId"]
    assert openfga.check(store, "user:anne viewer document:roadmap")


def test_install_yaml_creates_the_namespace_that_it_is_rendered_for(tmp_path):
    done = make_dist(tmp_path, f"--image={IMAGE}", "-n", "platform")
    assert done.returncode == 0, done.stderr
    created, *others = filter(None, yaml.safe_load_all((tmp_path / "install.yaml").read_text()))
    assert (created["kind"], created["metadata"]["name"]) == ("Namespace", "platform")
    assert {item["metadata"].get("namespace") for item in others} == {"platform", None}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([f"--image={IMAGE}:1.0"], "with no tag"),
        ([f"--image={IMAGE}", "--set=replicaCount=many"], "replicaCount"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_built(tmp_path, arguments, words):
    done = make_dist(tmp_path, *arguments)
    assert done.returncode != 0
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []
