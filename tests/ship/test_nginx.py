"""The file-sharing example behind nginx, which only the system's packages provide."""

from contextlib import ExitStack

import pytest
import yaml

from testbed.issuer import running_issuer
from testbed.processes import free_port
from testbed.programs import installed
from testbed.service import Service
from tests.e2e.gateway.file_sharing import (
    EXAMPLE,
    BehindAProxy,
    patient_config,
    send,
    start_proxy,
    write_files,
)
from tests.e2e.space import Space

NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{ listen 127.0.0.1:{port}; root files; {locations} }}
}}
"""


@pytest.fixture(scope="module")
def module_stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="module")
def issuer(module_stack):
    return module_stack.enter_context(running_issuer())


@pytest.fixture(scope="module")
def gateway(cluster, openfga, issuer, module_stack, tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("gateway"), Space(cluster, openfga)

    def start(*arguments, **environment):
        arguments = [*arguments, f"--openfga-url={openfga.url}"]
        service = Service(arguments, cluster.kubeconfig, folder, environment=environment)
        module_stack.enter_context(service).wait_until_ready()
        return service

    cluster.install_crds()
    start("run")
    home.apply_and_wait(EXAMPLE)
    (folder / "config.yaml").write_text(yaml.safe_dump(patient_config()))
    return start("gateway", "--config=config.yaml", FILES_NAMESPACE=home.name, ISSUER=issuer.url)


@pytest.fixture(scope="module")
def port(gateway, module_stack, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    write_files(folder / "files")
    example = (EXAMPLE / "proxy" / "nginx.conf").read_text()
    locations = example.replace("http://127.0.0.1:8080", gateway.url)
    (folder / "nginx.conf").write_text(NGINX.format(port=port, locations=locations))
    command = [installed("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    return start_proxy(module_stack, command, folder, port)


class TestNginx(BehindAProxy):
    status_of_a_forgery = 500  # its answer to any status but 2xx, 401 and 403

    def test_the_client_is_told_that_it_was_allowed(self, port, issuer):
        *_, headers = send(port, "GET", "/shared/docs/a.pdf", issuer.token("carol"))
        assert headers["x-openfga-decision"] == "allowed"
