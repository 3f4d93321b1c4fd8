"""Each file has a network and servers of its own, so files can run side by side."""

import uuid
from contextlib import ExitStack

import pytest

from testbed.cluster import running_cluster
from testbed.openfga import running_openfga
from testbed.ship import helm
from testbed.ship.application import Application, example
from testbed.ship.argocd import running_argocd
from testbed.ship.image import build_checkout
from testbed.ship.network import private_network
from testbed.ship.pod import Pod
from tests.e2e.conftest import check_log
from tests.e2e.space import Space


@pytest.fixture(scope="session")
def system_programs():
    """These tests may use all that is installed."""


@pytest.fixture(scope="session")
def release():
    return build_checkout()


@pytest.fixture(scope="module", autouse=True)
def network(release):
    with private_network():
        yield


@pytest.fixture(scope="module")
def cluster():
    with running_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def openfga():
    with running_openfga() as server:
        yield server


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_pod(cluster, stack):
    def start(deployment, *podman_arguments):
        pod = stack.enter_context(Pod(cluster, helm.NAMESPACE, deployment, *podman_arguments))
        stack.callback(lambda: check_log(pod.log))
        return pod

    return start


@pytest.fixture(scope="module")
def argocd(cluster):
    with running_argocd(cluster) as api:
        yield api


@pytest.fixture(scope="module")
def operator_application(cluster, argocd, release, openfga):
    """The example, with the operator that it deploys running."""
    manifest = example("operator")
    values = manifest["spec"]["source"]["helm"]["valuesObject"]
    values |= release.values | {"openfga": {"url": openfga.url}}
    application = Application(cluster, argocd, manifest)
    files = (path for path in release.chart.rglob("*") if path.is_file())
    application.push({str(path.relative_to(release.chart)): path.read_text() for path in files})
    application.wait_until_applied()
    cluster.wait_for_crds()
    with Pod(cluster, helm.NAMESPACE, "fgaops") as pod:
        pod.wait_until_ready()
        yield application
        check_log(pod.log)


@pytest.fixture(scope="module")
def new_application(cluster, argocd, openfga, operator_application):
    """Makes the example, under another name and in a namespace of that name."""

    def make():
        manifest, name = example("permissions"), f"t-{uuid.uuid4().hex[:8]}"
        manifest["metadata"]["name"] = manifest["spec"]["destination"]["namespace"] = name
        return Application(cluster, argocd, manifest)

    return make


@pytest.fixture
def app(new_application):
    return new_application()


@pytest.fixture
def space(cluster, openfga, app):
    return Space(cluster, openfga, app.name)
