"""The example's configurations, in the real proxies. nginx is in tests/ship."""

import re
import sys

import pytest

from testbed import wheels
from testbed.issuer import running_issuer
from testbed.processes import Process, free_port
from tests.e2e.gateway.file_sharing import (
    EXAMPLE,
    BehindAProxy,
    is_listening,
    patient_config,
    start_proxy,
    write_files,
)


@pytest.fixture(scope="module")
def issuer(module_stack):
    return module_stack.enter_context(running_issuer())


@pytest.fixture(scope="module")
def gateway(home, start_gateway, issuer):
    home.apply_and_wait(EXAMPLE)
    environment = {"FILES_NAMESPACE": home.name, "ISSUER": issuer.url}
    return start_gateway(patient_config(), environment=environment)


@pytest.fixture(scope="module")
def files_port(module_stack, tmp_path_factory):
    folder, port = write_files(tmp_path_factory.mktemp("files")), free_port()
    command = [sys.executable, "-m", "http.server", "--bind=127.0.0.1", port]
    module_stack.enter_context(Process(command, folder / "log")).wait_until(
        lambda: is_listening(port)
    )
    return port


@pytest.fixture(scope="class")
def port(request, gateway, files_port, module_stack, tmp_path_factory):
    proxy, folder, port = request.cls, tmp_path_factory.mktemp("proxy"), free_port()
    ports = {"8000": port, "8080": gateway.url.rpartition(":")[2], "9000": files_port}
    example = (EXAMPLE / "proxy" / proxy.file).read_text()
    (folder / proxy.file).write_text(re.sub("|".join(ports), lambda m: str(ports[m[0]]), example))
    command = [proxy.program.path(), *proxy.arguments.format(port=port).split()]
    return start_proxy(module_stack, command, folder, port)


class TestCaddy(BehindAProxy):
    program, file, arguments = wheels.CADDY, "Caddyfile", "run"


class TestEnvoy(BehindAProxy):
    program, file = wheels.ENVOY, "envoy.yaml"
    arguments = "--config-path envoy.yaml --concurrency 1 --disable-hot-restart"


class TestTraefik(BehindAProxy):
    program, file = wheels.TRAEFIK, "traefik-routes.yaml"
    arguments = (
        "--providers.file.filename=traefik-routes.yaml --entrypoints.web.address=127.0.0.1:{port}"
        " --global.checknewversion=false --global.sendanonymoususage=false"
    )
