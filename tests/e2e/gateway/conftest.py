from contextlib import ExitStack

import pytest
import yaml

from testbed.forked import ForkedService
from testbed.service import Service
from tests.e2e.conftest import check_log
from tests.e2e.gateway.contract import check_answer
from tests.e2e.space import Space


@pytest.fixture(scope="module")
def home(shared_cluster, shared_operator, openfga):
    return Space(shared_cluster, openfga)


@pytest.fixture(scope="module")
def module_stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="module")
def start_gateway(home, module_stack, tmp_path_factory):
    def start(config, *flags, url=None, environment=None):
        folder = tmp_path_factory.mktemp("gateway")
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        arguments = [
            "gateway",
            "--config=config.yaml",
            f"--openfga-url={url or home.openfga.url}",
            *flags,
        ]
        kind = Service if environment else ForkedService
        gateway = kind(arguments, home.cluster.kubeconfig, folder, environment=environment)
        gateway.http.event_hooks["response"] = [check_answer]
        module_stack.callback(lambda: check_log(gateway.log.read_text()))
        module_stack.enter_context(gateway).wait_until_ready()
        return gateway

    return start
