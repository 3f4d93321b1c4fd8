import http.client
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import jwt
import pytest
import yaml

from testbed.cluster import ROOT
from testbed.issuer import Issuer, running_issuer
from testbed.processes import Process, free_port, wait_for
from testbed.programs import installed
from testbed.proxy import DOWN, HANG, Fault, running_proxy

EXAMPLE = ROOT / "examples" / "file-sharing"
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
def issuer(module_stack):
    return module_stack.enter_context(running_issuer())


@pytest.fixture(scope="module")
def upstream(module_stack, openfga):
    return module_stack.enter_context(running_proxy(openfga.url))


@pytest.fixture(scope="module")
def gateway(home, start_gateway, issuer, upstream):
    home.apply_and_wait(EXAMPLE)
    config = yaml.safe_load((EXAMPLE / "proxy" / "gateway.yaml").read_text())
    [route] = routes = config["forward_auth"]["routes"]
    route["timeout_ms"] = 5000
    routes += [
        route | {"prefix": "/open", "fail_mode": "open", "timeout_ms": 1500},
        route | {"prefix": "/closed", "timeout_ms": 100},
        route
        | {
            "prefix": "/lost",
            "fail_mode": "open",
            "model": {"namespace": home.name, "name": "none"},
        },
        route | {"prefix": "/mail", "user_claim": "email"},
    ]
    environment = {"FILES_NAMESPACE": home.name, "ISSUER": issuer.url}
    return start_gateway(config, url=upstream.url, environment=environment)


@pytest.fixture(scope="module")
def nginx(gateway, module_stack, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    for name in ("docs/a.pdf", "docs/q1 plan.pdf", "docs/q1%20plan.pdf", "payroll/2026.csv"):
        (folder / "files/shared" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "files/shared" / name).write_text(name)
    locations = (
        (EXAMPLE / "proxy" / "nginx.conf").read_text().replace("http://127.0.0.1:8080", gateway.url)
    )
    (folder / "nginx.conf").write_text(NGINX.format(port=port, locations=locations))
    command = [installed("nginx", "/usr/sbin"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]

    def is_up():
        with suppress(ConnectionError):
            return send(port, "GET", "/")

    module_stack.enter_context(Process(command, folder / "log")).wait_until(is_up)
    return port


def send(port, method, path, token=None, **headers):
    """Sends the path as it is; most clients would tidy it."""
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(
            method, path, headers=headers | ({"authorization": f"Bearer {token}"} if token else {})
        )
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


@pytest.fixture
def ask(gateway, issuer, upstream):
    def ask(user, uri, method="GET", **claims):
        port, token = int(gateway.url.rpartition(":")[2]), issuer.token(user, **claims)
        status, _, headers = send(
            port, "GET", "/forward-auth", token, x_forwarded_uri=uri, x_forwarded_method=method
        )
        return status, headers

    yield ask
    upstream.heal()


@pytest.mark.parametrize(
    ("user", "path", "status", "content"),
    [
        ("carol", "/shared/docs/a.pdf?download=1", 200, "docs/a.pdf"),
        ("carol", "/shared/docs/%61.pdf", 200, "docs/a.pdf"),
        ("bob", "/shared/docs/q1%20plan.pdf", 200, "docs/q1 plan.pdf"),
        ("bob", "/shared/docs/", 200, "a.pdf"),
        ("anne", "/shared/payroll/2026.csv", 200, "payroll/2026.csv"),
        ("carol", "/shared/docs/", 403, ""),
        ("bob", "/shared/payroll/2026.csv", 403, ""),
        ("bob", "/shared/docs/q1%2520plan.pdf", 403, ""),
        ("bob", "/shared/docs/../payroll/2026.csv", 403, ""),
        ("bob", "/shared/docs/%2e%2e/payroll/2026.csv", 403, ""),
        ("bob", "/shared/docs%2F..%2Fpayroll/2026.csv", 403, ""),
        ("carol", "/shared/docs%2Fa.pdf", 403, ""),
    ],
)
def test_files_behind_nginx(nginx, issuer, user, path, status, content):
    got, body, headers = send(nginx, "GET", path, issuer.token(user))
    assert (got, headers["x-openfga-decision"]) == (
        status,
        "allowed" if status == 200 else "denied",
    )
    assert content in body


def test_a_forged_header_does_not_choose_the_object(nginx, issuer):
    forged = {"x_forwarded_uri": "/shared/docs/a.pdf", "x_original_uri": "/shared/docs/a.pdf"}
    assert send(nginx, "GET", "/shared/payroll/2026.csv", issuer.token("carol"), **forged)[0] == 500


def test_bad_tokens_are_401(nginx, issuer):
    claims = {"sub": "anne", "iss": issuer.url, "aud": "files", "exp": time.time() + 60}
    tokens = [
        None,
        "nonsense",
        issuer.token("anne", exp=time.time() - 1),
        issuer.token("anne", exp=None),
        issuer.token("anne", aud="other"),
        issuer.token("anne", iss="http://other.example.com"),
        issuer.token(None),
        Issuer().token("anne", iss=issuer.url),
        jwt.encode(claims, None, "none"),
        jwt.encode(claims, "k" * 32, "HS256", {"kid": "1"}),
    ]
    answers = [send(nginx, "GET", "/shared/docs/a.pdf", token) for token in tokens]
    assert {(status, headers["www-authenticate"]) for status, _, headers in answers} == {
        (401, "Bearer")
    }


def test_methods_claims_rotation_and_envoy(ask, gateway, issuer):
    methods = ("HEAD", "PUT", "POST", "DELETE", "PATCH")
    assert [ask("bob", "/shared/docs/a.pdf", method)[0] for method in methods] == [
        200,
        200,
        200,
        403,
        403,
    ]
    assert ask("nobody", "/mail/docs/a.pdf", email="carol")[0] == 200
    assert ask("anne", "/sharedx/docs/a.pdf")[0] == 403
    issuer.rotate()
    wait_for(lambda: ask("anne", "/shared/docs/a.pdf", "DELETE")[0] == 200)
    headers = {"authorization": f"Bearer {issuer.token('carol')}", "x-original-method": "GET"}
    envoy = "/forward-auth/shared/docs/a.pdf"
    assert [
        gateway.http.request(m, envoy, headers=headers).status_code for m in ("GET", "PUT")
    ] == [200, 403]
    assert gateway.http.post("/access/v1/evaluation", json={}).status_code == 401


@pytest.mark.parametrize(
    ("fault", "closed", "opened"),
    [
        (DOWN, 503, 200),
        (HANG, 503, 200),
        (Fault(status=401), 500, 500),
        (Fault(status=404, body="not OpenFGA"), 500, 500),
        (
            Fault(status=400, body='{"code": "authorization_model_not_found", "message": ""}'),
            500,
            500,
        ),
        (Fault(status=400, body='{"code": "validation_error", "message": ""}'), 400, 400),
    ],
)
def test_only_an_outage_fails_open(ask, upstream, fault, closed, opened):
    upstream.fail(fault, lambda call: True)
    user = f"user-{time.monotonic_ns()}"
    status, headers = ask(user, "/open/docs/a.pdf")
    assert (status, "x-openfga-warning" in headers) == (opened, opened == 200)
    assert ask(user, "/closed/docs/a.pdf" if closed == 503 else "/shared/docs/a.pdf")[0] == closed
    upstream.heal()
    wait_for(lambda: ask(user, "/shared/docs/a.pdf")[0] == 403)  # the error was not cached


def test_a_missing_model_and_an_overlong_path_never_fail_open(ask):
    assert (ask("anne", "/lost/a")[0], ask("anne", "/open/" + "a" * 300)[0]) == (500, 400)


def test_equal_questions_share_a_check_until_the_model_changes(ask, gateway, upstream, home):
    slow = Fault(status=200, body='{"allowed": true}', delay=1)
    upstream.fail(slow, lambda call: b"user:dave" in call.body)
    upstream.calls.clear()
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: ask("dave", "/shared/docs/a.pdf")[0], range(8))) == {200}
    upstream.heal()
    hits = gateway.metric("fgaops_gateway_cache_hits_total")
    assert (ask("dave", "/shared/docs/a.pdf")[0], len(upstream.calls)) == (200, 1)
    assert gateway.metric("fgaops_gateway_cache_hits_total") == hits + 1
    dsl = home.get("FGAModel", "files")["spec"]["dsl"]
    home.patch("FGAModel", "files", spec={"dsl": dsl + "\ntype other\n"})
    wait_for(lambda: ask("dave", "/shared/docs/a.pdf")[0] == 403)
