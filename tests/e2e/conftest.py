"""Two clusters: on one, tests share an operator; on the other, each starts its own."""

from contextlib import ExitStack

import pytest

from testbed.cluster import running_cluster
from testbed.forked import ForkedService
from testbed.openfga import running_openfga
from testbed.postgres import running_postgres
from testbed.proxy import running_proxy
from testbed.service import Service
from tests.e2e.space import Space

BRISK = [
    "--drift-interval=0.3",
    "--check-interval=2",
    "--move-window=0.5",
    "--lift-window=2",
    "--openfga-timeout=4",
]


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@pytest.fixture(scope="session")
def openfga(postgres):
    with running_openfga(postgres=postgres) as server:
        yield server


@pytest.fixture(scope="session")
def shared_cluster():
    with running_cluster() as cluster:
        cluster.install_crds()
        yield cluster


@pytest.fixture(scope="session")
def own_cluster():
    with running_cluster() as cluster:
        cluster.install_crds()
        yield cluster


@pytest.fixture(scope="session")
def shared_operator(shared_cluster, openfga):
    arguments = ["run", f"--openfga-url={openfga.url}", "--lease-duration=60", *BRISK]
    with ForkedService(arguments, shared_cluster.kubeconfig, shared_cluster.folder) as operator:
        operator.wait_until_ready()
        yield operator


@pytest.fixture
def new_space(shared_cluster, shared_operator, openfga):
    spaces, start = [], shared_operator.log.stat().st_size

    def make():
        spaces.append(Space(shared_cluster, openfga))
        return spaces[-1]

    yield make
    for space in spaces:  # so that old stores do not slow later tests
        for store in space.list("FGAStore"):
            path = space.path("FGAStore", store["metadata"]["name"])
            headers = {"content-type": "application/merge-patch+json"}
            shared_cluster.http.patch(path, json={"spec": {"suspend": True}}, headers=headers)
    check_log(shared_operator.log.read_bytes()[start:].decode())


@pytest.fixture
def space(new_space):
    """A namespace that the shared operator serves."""
    return new_space()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def proxy(openfga, stack):
    return stack.enter_context(running_proxy(openfga.url))


@pytest.fixture
def lone(own_cluster, openfga):
    """A namespace that no operator serves, until the test starts one."""
    return Space(own_cluster, openfga)


@pytest.fixture
def start_operator(lone, stack, tmp_path):
    started = []

    def start(*flags, url=None, kubeconfig=None, elect=False, wait=True, **options):
        arguments = ["run", "-n", lone.name, f"--openfga-url={url or lone.openfga.url}", *BRISK]
        arguments += [f"--lease-namespace={lone.name}", *flags]
        arguments += [] if elect else ["--no-leader-elect"]
        kind = Service if options else ForkedService
        operator = kind(arguments, kubeconfig or lone.cluster.kubeconfig, tmp_path, **options)
        started.append(stack.enter_context(operator))
        if wait:
            operator.wait_until_ready()
        return operator

    yield start
    for operator in started:
        operator.stop()
        check_log(operator.log.read_text())


@pytest.fixture
def api_proxy(lone, stack, tmp_path):
    cluster = lone.cluster
    proxy = stack.enter_context(running_proxy(cluster.url, cluster.certificate))
    proxy.kubeconfig = cluster.write_kubeconfig(tmp_path / "proxied", url=proxy.url)
    return proxy


def check_log(text):
    print(text[-6000:])
    assert "unexpected error" not in text.lower()
