"""Service accounts as callers, and what the gateway tells of its traffic."""

import pytest
import yaml

from testbed.processes import wait_for
from testbed.proxy import Fault, running_proxy

QUESTION = {"subject": "user:anne", "action": "viewer", "resource": "doc:1"}
EVALUATION = "/access/v1/evaluation"


@pytest.fixture(scope="module")
def base(home):
    home.with_model()
    return {"default_model": {"namespace": home.name, "name": "m"}}


def status_of(gateway, token, **headers):
    headers["authorization"] = f"Bearer {token}"
    return gateway.http.post(EVALUATION, json=QUESTION, headers=headers).status_code


def test_a_service_account_is_a_caller(base, home, start_gateway, stack, tmp_path):
    def token(name, *flags):
        return home.kubectl("create", "token", name, *flags).stdout.strip()

    for name in ("shop", "bound", "other"):
        home.apply("ServiceAccount", name)
    callers = [
        {"service_account": f"{home.name}/shop", "namespaces": [home.name]},
        {"service_account": f"{home.name}/bound", "namespaces": ["*"], "audience": "fgaops"},
    ]
    cluster = home.cluster
    proxy = stack.enter_context(running_proxy(cluster.url, cluster.certificate))
    kubeconfig = cluster.write_kubeconfig(tmp_path / "proxied", url=proxy.url)
    gateway = start_gateway(base | {"callers": callers}, f"--kubeconfig={kubeconfig}")
    shop, bound = token("shop"), token("bound", "--audience=fgaops")
    forged = f"{shop.rpartition('.')[0]}.{bound.rpartition('.')[2]}"
    refused = [token("other"), token("bound"), token("shop", "--audience=x"), forged, "x"]
    assert [status_of(gateway, each) for each in (shop, bound, shop)] == [200] * 3
    assert [status_of(gateway, each) for each in refused] == [401] * 5
    assert sum("tokenreviews" in call.path for call in proxy.calls) == 5

    proxy.fail(Fault(status=500), lambda call: "tokenreviews" in call.path)
    assert status_of(gateway, token("shop", "--duration=2h")) == 503
    home.delete("ServiceAccount", "bound")
    while gateway.log.read_text().count("Cannot review") < 2:
        assert status_of(gateway, shop) == 200
    proxy.heal()
    wait_for(lambda: status_of(gateway, bound) == 401)
    assert shop not in gateway.log.read_text()


@pytest.mark.parametrize("emptied", ["callers: []", "callers:"])
def test_removing_the_last_caller_ends_its_token(base, start_gateway, emptied):
    gateway = start_gateway(base | {"callers": [{"token": "t", "namespaces": ["*"]}]})
    assert status_of(gateway, "t") == 200
    (gateway.log.parent / "config.yaml").write_text(f"{yaml.safe_dump(base)}{emptied}\n")
    wait_for(lambda: status_of(gateway, "t") == 401)
    gateway.stop()
    gateway.start()
    gateway.wait_until_ready()
    assert status_of(gateway, "t") == 401


def test_traffic_is_counted_traced_and_refusals_are_logged(base, home, start_gateway, proxy):
    callers = [
        {"token": "s3cret", "namespaces": ["*"]},
        {"name": "far", "token": "far-s3cret", "namespaces": ["x"]},
    ]
    gateway = start_gateway(base | {"callers": callers}, url=proxy.url)
    parent = f"00-{'a' * 32}-{'b' * 16}-01"
    for trace in (parent, "nonsense"):
        assert status_of(gateway, "s3cret", traceparent=trace, tracestate="a=1") == 200
    checks = [call.headers for call in proxy.calls if call.path.endswith("/check")]
    assert [(h.get("traceparent"), h.get("tracestate")) for h in checks] == [
        (parent, "a=1"),
        (None, None),
    ]
    assert [status_of(gateway, t) for t in ("no-s3cret", "no-s3cret", "far-s3cret")] == [
        401,
        401,
        403,
    ]
    proxy.fail(Fault(status=503), lambda call: True)
    path, headers = (
        f"/namespaces/{home.name}/models/m{EVALUATION}",
        {"authorization": "Bearer s3cret"},
    )
    gateway.http.post(path, json=QUESTION, headers=headers)
    gateway.http.post(f"{path}s", json={"evaluations": [QUESTION]}, headers=headers)
    gateway.http.get(f"/{home.name}")

    def count(status):
        return gateway.metric("fgaops_gateway_requests_total", route=EVALUATION, status=status)

    assert [*map(count, ("200", "401", "403", "503"))] == [2, 2, 1, 1]
    assert gateway.metric("fgaops_gateway_errors_total") == 2
    assert home.name not in gateway.http.get("/metrics").text
    log = gateway.log.read_text()
    assert (log.count("Refused an unknown caller from 127.0.0.1"), log.count("Refused far")) == (
        1,
        1,
    )
    assert "s3cret" not in log
