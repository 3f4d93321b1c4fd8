"""Servers that fail for a while, clocks that jump, and addresses that are wrong."""

import json
import re
import time
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp import web

from testbed.openfga import running_openfga
from testbed.pki import issued_by, self_signed
from testbed.processes import free_port, wait_for
from testbed.proxy import Fault, running_proxy, serving
from testbed.service import Service
from tests.e2e.conftest import check_log
from tests.e2e.space import MODEL, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
ERROR_EVENT = json.dumps({"type": "ERROR", "object": {"kind": "Status", "code": 500}}) + "\n"
SHIFTED_CLOCK = """\
import pathlib, time
real, shift = time.time, pathlib.Path(__file__).with_name("shift")
time.time = lambda: real() + float(shift.read_text() or 0)
"""


@pytest.mark.parametrize(
    "fault",
    [
        Fault(status=500, body="[]"),
        Fault(status=404, body='{"details": null}'),
        Fault(status=200, body=ERROR_EVENT),
    ],
    ids=["500", "404", "event"],
)
def test_the_gateway_decides_while_it_is_cut_off(lone, start_operator, api_proxy, stack, fault):
    start_operator()
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    arguments = ["gateway", "--no-auth", "-n", lone.name, f"--openfga-url={lone.openfga.url}"]
    gateway = stack.enter_context(Service(arguments, api_proxy.kubeconfig, lone.cluster.folder))
    gateway.wait_until_ready()

    def decision(relation):
        question = {"subject": "user:a", "relation": relation, "resource": "doc:1"}
        path = f"/namespaces/{lone.name}/models/m/v1/evaluate"
        return gateway.http.post(path, json=question).json().get("decision")

    assert gateway.metric("fgaops_kubernetes_cut_off") == 0
    api_proxy.fail(fault, lambda call: call.is_watch or fault.status != 200)
    api_proxy.cut_watches()
    wait_for(lambda: "start anew" in gateway.log.read_text(), 90)
    wait_for(lambda: gateway.metric("fgaops_kubernetes_cut_off") == 1)
    assert (decision("viewer"), gateway.answers(), gateway.answers("/healthz")) == (True,) * 3

    api_proxy.heal()
    wait_for(lambda: gateway.metric("fgaops_kubernetes_cut_off") == 0)
    lone.model(dsl=MODEL.replace("define editor", "define reader: viewer\n    define editor"))
    wait_for(lambda: decision("reader"))
    gateway.popen.terminate()
    assert gateway.popen.wait(30) == 0
    check_log(gateway.log.read_text())


def test_a_valid_token_serves_while_its_issuer_is_down(space, proxy, stack):
    asked, port = [], free_port()

    async def issue(_request):
        asked.append(time.monotonic())
        is_up = len(asked) == 1
        grant = {"access_token": "first", "expires_in": 20}
        return web.json_response(grant) if is_up else web.Response(status=503)

    stack.enter_context(serving(issue, port))
    space.secret("fga", secret="s3cret")
    client = {"tokenUrl": f"http://127.0.0.1:{port}", "clientId": "id"}
    client["clientSecretRef"] = {"name": "fga", "key": "secret"}
    space.with_model(server={"url": proxy.url, "clientCredentials": client})
    wait_for(lambda: len(asked) > 1)
    calls = len(proxy.calls)
    space.nudge("FGAStore", "s")
    assert {call.authorization for call in proxy.calls[calls:]} == {"Bearer first"}
    space.reason("FGAStore", "s", "ServerUnavailable", "the token endpoint answered 503")
    assert time.monotonic() - asked[0] >= 20


def test_a_clock_that_steps_forward_expires_a_grant_and_is_warned_of(
    lone, start_operator, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text(SHIFTED_CLOCK)
    (tmp_path / "shift").write_text("0")
    operator = start_operator(environment={"PYTHONPATH": str(tmp_path)})
    end = (datetime.now(UTC) + timedelta(minutes=30)).isoformat(timespec="seconds")
    lone.with_model().tuples("t", entry(A) | {"expiresAt": end}, B)
    lone.ready("FGATuple", "t")
    assert lone.events("ClockSkew") == []
    (tmp_path / "next").write_text("3600")
    (tmp_path / "next").replace(tmp_path / "shift")
    lone.holds(B)
    assert re.search(r"our clock is 3[56]\d\d s ahead of", lone.event("ClockSkew"))
    wait_for(lambda: -3601 < operator.metric("fgaops_kubernetes_clock_skew_seconds") < -3590)


def test_a_read_only_database_blames_no_tuple(lone, start_operator, postgres, stack):
    server = lone.openfga = stack.enter_context(running_openfga(postgres=postgres))
    proxy = stack.enter_context(running_proxy(server.url))
    start_operator(url=proxy.url)
    lone.with_model()

    def set_read_only(value):
        change = f"ALTER DATABASE {server.database} SET default_transaction_read_only = {value};"
        others = f"FROM pg_stat_activity WHERE datname = '{server.database}'"
        postgres.sql("postgres", f"{change} SELECT pg_terminate_backend(pid) {others}")

    set_read_only("on")
    many = [f"user:{number} viewer doc:1" for number in range(400)]
    lone.tuples("t", *many)
    status = lone.reason("FGATuple", "t", "ServerUnavailable", "takes no Write")
    assert "user:" not in status["conditions"][0]["message"]
    time.sleep(5)
    assert sum(call.is_tuple_write for call in proxy.calls) < 40
    set_read_only("off")
    lone.ready("FGATuple", "t", "400 tuples")


def test_a_full_disk_brings_no_storm_of_writes(lone, start_operator, postgres, stack):
    server = lone.openfga = stack.enter_context(running_openfga(postgres=postgres))
    proxy = stack.enter_context(running_proxy(server.url))
    start_operator(url=proxy.url)
    lone.with_model()
    postgres.sql(
        server.database,
        "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';"
        "CREATE TRIGGER no_room BEFORE INSERT ON changelog FOR EACH ROW EXECUTE FUNCTION f()",
    )
    lone.tuples("t", *(f"user:{number} viewer doc:1" for number in range(400)))
    status = lone.reason("FGATuple", "t", "ServerUnavailable", "datastore full")
    assert "user:" not in status["conditions"][0]["message"]
    time.sleep(3)
    assert sum(call.is_tuple_write for call in proxy.calls) < 50
    postgres.sql(server.database, "DROP TRIGGER no_room ON changelog")
    lone.ready("FGATuple", "t", "400 tuples")


def test_an_intermediate_ca_is_enough(space, stack, tmp_path, openfga):
    intermediate = issued_by(self_signed(tmp_path), tmp_path / "middle", is_authority=True)
    secure = stack.enter_context(
        running_proxy(openfga.url, issued_by(intermediate, tmp_path / "end"))
    )
    space.secret("ca", pem=intermediate.file.read_text())
    space.store(server={"url": secure.url, "caSecretRef": {"name": "ca", "key": "pem"}})
    space.ready("FGAStore", "s")


def test_a_change_feed_with_a_smaller_page_is_followed(lone, start_operator, stack):
    server = lone.openfga = stack.enter_context(running_openfga("--readChanges-max-page-size=7"))
    operator = start_operator()
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    verified = wait_for(lambda: operator.metric("fgaops_drift_verifications_total"))
    server.write(lone.store_id, *(f"user:{number} viewer doc:2" for number in range(250)))
    server.delete(lone.store_id, A)
    wait_for(lambda: A in lone.stored())
    assert operator.metric("fgaops_drift_verifications_total") <= verified + 1
    assert lone.events("DriftUnobserved") == []


def test_each_wrong_address_is_named_with_its_cure(space, stack, tmp_path):
    certificate = self_signed(tmp_path)
    tls = (f"--http-tls-cert={certificate.file}", f"--http-tls-key={certificate.key_file}")
    grpc = next(flag for flag in space.openfga.process.command if "grpc-addr" in flag)
    secure = stack.enter_context(running_openfga())
    secure.process.stop()
    secure.process.command += ["--http-tls-enabled", *tls]
    secure.process.start()
    for url, words in {
        f"http://127.0.0.1:{free_port()}": "nothing listens there",
        f"http://{grpc.partition('=')[2]}": "not its gRPC port",
        space.openfga.url.replace("http:", "https:"): "does not speak TLS; use http://",
        secure.url: "speaks TLS; use https://",
    }.items():
        space.store(server={"url": url})
        space.reason("FGAStore", "s", "ServerUnavailable", words)
    for path in ("/v1", "/stores"):
        space.store(server={"url": space.openfga.url + path})
        space.reason("FGAStore", "s", "ServerRefused", "without /stores or /v1")
