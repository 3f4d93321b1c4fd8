import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.issuer import running_issuer
from testbed.processes import wait_for
from testbed.proxy import DOWN, HANG, Fault, running_proxy
from tests.e2e.gateway.file_sharing import EXAMPLE, patient_config, send


@pytest.fixture(scope="module")
def issuer(module_stack):
    return module_stack.enter_context(running_issuer())


@pytest.fixture(scope="module")
def upstream(module_stack, openfga):
    return module_stack.enter_context(running_proxy(openfga.url))


@pytest.fixture(scope="module")
def gateway(home, start_gateway, issuer, upstream):
    home.apply_and_wait(EXAMPLE)
    config = patient_config()
    [route] = routes = config["forward_auth"]["routes"]
    routes += [
        route | {"prefix": "/open", "fail_mode": "open", "timeout_ms": 1500},
        route | {"prefix": "/closed", "timeout_ms": 100},
        route
        | {
            "prefix": "/lost",
            "fail_mode": "open",
            "model": {"namespace": home.name, "name": "none"},
        },
        route | {"prefix": "/deep", "derive_parents": True},
        route
        | {"prefix": "/burst", "derive_parents": True, "fail_mode": "open", "timeout_ms": 100},
        route | {"prefix": "/shadow", "shadow": True},
        route | {"prefix": "/mail", "user_claim": "email"},
    ]
    environment = {"FILES_NAMESPACE": home.name, "ISSUER": issuer.url}
    return start_gateway(config, url=upstream.url, environment=environment)


@pytest.fixture
def ask(gateway, issuer, upstream):
    def ask(user, uri, method="GET", headers=(), **claims):
        port, token = int(gateway.url.rpartition(":")[2]), issuer.token(user, **claims)
        status, _, headers = send(
            port,
            "GET",
            "/forward-auth",
            token,
            x_forwarded_uri=uri,
            x_forwarded_method=method,
            **dict(headers),
        )
        return status, headers

    yield ask
    upstream.heal()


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


def test_a_late_denial_is_remembered_past_the_cache(ask, upstream, home):
    upstream.fail(Fault(status=200, body='{"allowed": false}', delay=2), lambda c: b"eve" in c.body)
    assert ask("eve", "/open/docs/a.pdf")[0] == 503  # one slow question is no outage
    wait_for(lambda: ask("eve", "/open/docs/a.pdf")[0] == 403)
    dsl = home.get("FGAModel", "files")["spec"]["dsl"]
    home.patch("FGAModel", "files", spec={"dsl": dsl + "\ntype late\n"})
    model_id = home.ready("FGAModel", "files")["modelId"].encode()
    while not any(model_id in call.body and b"eve" in call.body for call in upstream.calls):
        assert ask("eve", "/open/docs/a.pdf")[0] == 403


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
    assert ask("dave", "/shared/docs/a.pdf")[0] == 200
    assert sum(call.path.endswith("/check") for call in upstream.calls) == 1
    assert gateway.metric("fgaops_gateway_cache_hits_total") == hits + 1
    dsl = home.get("FGAModel", "files")["spec"]["dsl"]
    home.patch("FGAModel", "files", spec={"dsl": dsl + "\ntype other\n"})
    wait_for(lambda: ask("dave", "/shared/docs/a.pdf")[0] == 403)


def test_a_deep_path_costs_no_more_than_its_folders_that_have_tuples(ask, upstream, home):
    store_id = home.status("FGAStore", "files")["storeId"]
    home.openfga.write(store_id, "user:fay viewer folder:shared-files/docs/1/2/")
    home.openfga.write(store_id, "team:other#member viewer folder:shared-files/docs/1/2/3/4/")
    path = "/deep/docs/" + "".join(f"{number}/" for number in range(1, 41)) + "a"
    assert [ask(user, path)[0] for user in ("anne", "bob", "fay", "carol")] == [200, 200, 200, 403]
    check = next(call for call in reversed(upstream.calls) if call.path.endswith("/check"))
    links = json.loads(check.body)["contextual_tuples"]["tuple_keys"]
    parents, chain = {link["object"]: link["user"] for link in links}, [links[-1]["object"]]
    while chain[-1] in parents:
        chain.append(parents[chain[-1]])
    assert [name.count("/") for name in chain] == [42, 42, 6, 5, 2]
    assert ask("anne", "/deep/" + "a/" * 110)[0] == 400


def test_a_burst_of_deep_paths_is_no_outage(ask):
    paths = [f"/burst/{number}/{'a/' * 95}x" for number in range(20)]
    with ThreadPoolExecutor(len(paths)) as pool:
        assert 200 not in pool.map(lambda path: ask("stranger", path)[0], paths)


def test_a_shadow_route_lets_through_and_logs_what_it_would_refuse(ask, gateway, upstream):
    def outcome(*request, **more):
        status, headers = ask(*request, **more)
        return status, headers["x-openfga-decision"]

    assert outcome("bob", "/shadow/docs/a.pdf") == (200, "allowed")
    assert outcome("bob", "/shadow/payroll/2026.csv") == (200, "denied")
    lines = (line for line in gateway.log.read_text().splitlines() if line.startswith("{"))
    logged = [(e["subject"], e["result"], e["shadow"]) for e in map(json.loads, lines)]
    assert logged == [("user:bob", "allowed", True), ("user:bob", "denied", True)]
    assert outcome("bob", "/shadow/a", exp=1) == outcome("bob", "/shadow/a?acl") == (200, "denied")
    assert outcome("bob", "/shadow/../shared/payroll/2026.csv") == (403, "denied")
    for source in ("shared/payroll/2026.csv", "shared/payroll/2026.csv?x", "a,b"):
        copy = {"x_amz_copy_source": source}
        assert outcome("bob", "/shadow/a", "PUT", copy) == (403, "denied")
    assert outcome("bob", "/shadow/a?x-amz-copy-source=shared%2Fa", "PUT") == (403, "denied")
    assert outcome("bob", "/shadow/a", "MOVE", {"destination": "/shared/a"}) == (403, "denied")
    upstream.fail(DOWN, lambda call: True)
    assert outcome("nobody", "/shadow/a") == (200, "error")
    assert gateway.metric("fgaops_gateway_shadowed_total", decision="denied") == 3
