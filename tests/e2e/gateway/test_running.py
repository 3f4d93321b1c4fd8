"""Reloading, TLS, the decision log, and the cache's end."""

import json
import signal
from contextlib import suppress

import httpx
import pytest
import yaml

from testbed.pki import self_signed
from testbed.processes import wait_for
from testbed.service import Service
from tests.e2e.gateway.contract import item_for

QUESTION = {"subject": "user:anne", "action": "viewer", "resource": "doc:1"}


@pytest.fixture(scope="module")
def base(home):
    home.with_model()
    return {"default_model": {"namespace": home.name, "name": "m"}}


def ask(gateway, token="", **headers):
    headers |= {"authorization": f"Bearer {token}"} if token else {}
    return gateway.http.post("/access/v1/evaluation", json=QUESTION, headers=headers)


def test_a_change_ends_cached_decisions(base, home, start_gateway):
    cache = {"evaluations": True, "allowed_seconds": 600, "denied_seconds": 600}
    gateway = start_gateway(base | {"cache": cache}, "--no-auth")

    def is_cached(decision):
        hits = gateway.metric("fgaops_gateway_cache_hits_total")
        return ask(gateway).json()["decision"] is decision and (
            gateway.metric("fgaops_gateway_cache_hits_total") > hits
        )

    wait_for(lambda: is_cached(False))
    home.openfga.write(home.store_id, "user:anne viewer doc:1")
    wait_for(lambda: is_cached(True))
    home.openfga.delete(home.store_id, "user:anne viewer doc:1")
    wait_for(lambda: is_cached(False))


def test_reloading_keeps_the_last_good_file_and_the_log_has_no_token(base, home, start_gateway):
    def config(token):
        callers = [{"name": "shop", "token": token, "namespaces": ["*"]}]
        return base | {"callers": callers, "decision_log": True}

    gateway = start_gateway(config("first-secret"))
    file = gateway.log.parent / "config.yaml"
    with gateway.http.stream(
        "GET", "/v1/watch", headers={"authorization": "Bearer first-secret"}
    ) as watch:
        file.write_text(yaml.safe_dump(config("second-secret")))
        watch.read()  # it ends with its token
    assert ask(gateway, "first-secret").status_code == 401
    for bad in ("callers: [{token: third-secret}]", ""):
        failures = gateway.log.read_text().count("Keeping what")
        file.write_text(bad)
        gateway.popen.send_signal(signal.SIGHUP)
        wait_for(lambda failures=failures: gateway.log.read_text().count("Keeping what") > failures)
        assert ask(gateway, "second-secret", **{"x-request-id": "r-1"}).is_success
    assert gateway.metric("fgaops_gateway_reload_failed") == 1
    log = gateway.log.read_text()
    entry = json.loads(next(line for line in log.splitlines() if line.startswith("{")))
    assert entry == QUESTION | {
        "time": entry["time"],
        "request_id": "r-1",
        "caller": "shop",
        "status": 200,
        "result": "denied",
        "model": f"{home.name}/m",
        "model_id": home.status("FGAModel", "m")["modelId"],
    }
    assert "-secret" not in log


def test_tls_follows_its_certificate(base, home, tmp_path):
    def is_trusted():
        with suppress(httpx.TransportError):
            url = gateway.url.replace("http", "https") + "/readyz"
            return httpx.get(url, verify=certificate.client_context(), trust_env=False).is_success

    certificate = self_signed(tmp_path)
    flags = ["--no-auth", "--tls-cert-file=tls.crt", "--tls-key-file=tls.key"]
    with Service(["gateway", *flags], home.cluster.kubeconfig, tmp_path) as gateway:
        gateway.wait_until(is_trusted)
        assert not gateway.answers()
        self_signed(tmp_path)
        gateway.wait_until(is_trusted, 30)


def test_a_role_of_the_first_release_still_serves(base, home, start_gateway, tmp_path):
    reading = ["--verb=get,list,watch", "--resource=fgastores,fgamodels,fgamodelrevisions,secrets"]
    home.kubectl("create", "role", "old", *reading)
    home.kubectl("create", "rolebinding", "old", "--role=old", "--user=old")
    kubeconfig = yaml.safe_load(home.cluster.kubeconfig.read_text())
    kubeconfig["users"][0]["user"]["as"] = "old"
    (tmp_path / "old").write_text(yaml.safe_dump(kubeconfig))
    callers = {"callers": [{"token": "t", "namespaces": ["*"], "write": ["*"]}]}
    gateway = start_gateway(base | callers, f"--kubeconfig={tmp_path / 'old'}", "-n", home.name)
    assert ask(gateway, "t").is_success
    refused = gateway.http.post(
        "/v1/relationships:delete",
        json={"relationships": []},
        headers={"authorization": "Bearer t"},
    )
    assert refused.json()["error"]["code"] == "declarations_unknown"
    assert (
        item_for("/v1/relationships:delete")
        == (gateway.http.get("/openapi.json").json()["paths"]["/v1/relationships:delete"])
    )
