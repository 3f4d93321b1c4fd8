import json

import pytest

from testbed.openfga import running_openfga
from testbed.processes import wait_for
from testbed.programs import OLD_OPENFGA, OPENFGA
from testbed.proxy import DOWN, HANG, LOST_REPLY, Fault
from tests.e2e.space import entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
UNANSWERED = Fault(forward=True, delay=60)


def test_a_restart_writes_nothing(lone, start_operator, proxy, api_proxy):
    operator = start_operator(url=proxy.url, kubeconfig=api_proxy.kubeconfig)
    lone.store()
    test = {"check": [{"user": "user:a", "object": "doc:1", "assertions": {"viewer": False}}]}
    lone.model(labels={"a": "b"}, publish={"configMapName": "ids"}, tests=[test])
    lone.tuples("t", A, entry(B, max=1.0), metadata={"k": 1})
    lone.tuples("bad", "user:a nothing doc:1")
    lone.ready("FGATuple", "t")
    lone.reason("FGATuple", "bad", "TupleInvalid")
    operator.stop()
    proxy.calls.clear()
    api_proxy.calls.clear()
    operator.start()
    operator.wait_until_ready()
    wait_for(lambda: operator.metric("fgaops_drift_verifications_total"))
    assert [call for call in api_proxy.calls if call.method != "GET"] == []
    assert {c.path.split("/")[-1] for c in proxy.calls if c.method != "GET"} == {"read"}


def test_a_spec_edited_and_deleted_while_the_operator_is_down(lone, start_operator):
    operator = start_operator()
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    operator.stop()
    lone.tuples("t", C)
    lone.openfga.write(lone.store_id, C)  # the application's: the resource never took it
    lone.delete("FGATuple", "t", wait=False)
    operator.start()
    lone.gone("FGATuple", "t")
    assert lone.stored().keys() == {C}


def test_a_grant_that_landed_unrecorded_is_still_revoked(lone, start_operator, proxy):
    operator = start_operator(url=proxy.url)
    proxy.fail(UNANSWERED, lambda call: call.is_tuple_write, times=1)
    lone.with_model().tuples("t", A)
    lone.holds(A)
    operator.stop()
    lone.tuples("t", B)
    operator.start()
    lone.holds(B)


def test_a_kill_inside_a_change_of_condition(lone, start_operator, proxy):
    operator = start_operator(url=proxy.url)
    lone.with_model().tuples("t", entry(A, max=1))
    lone.ready("FGATuple", "t")
    proxy.fail(UNANSWERED, lambda call: b'"deletes"' in call.body, times=1)
    lone.tuples("t", entry(A, max=2))
    lone.holds()
    operator.stop()
    lone.tuples("t", entry(A, max=1))  # back to what status once vouched for
    operator.start()
    lone.ready("FGATuple", "t")
    assert lone.stored()[A]["context"] == {"max": 1}


def test_nothing_is_granted_before_the_inventory_is_recorded(lone, start_operator, api_proxy):
    start_operator(kubeconfig=api_proxy.kubeconfig)
    lone.with_model()
    api_proxy.fail(Fault(status=500), lambda call: call.path.endswith("fgatuples/t/status"))
    lone.tuples("t", A)
    wait_for(lambda: sum(call.path.endswith("/t/status") for call in api_proxy.calls) > 2)
    assert lone.stored() == {}
    api_proxy.fail(LOST_REPLY, lambda call: call.method != "GET", times=2)
    lone.ready("FGATuple", "t")
    assert lone.stored().keys() == {A}


@pytest.mark.parametrize(
    ("program", "flags"),
    [(OPENFGA, ["--max-tuples-per-write=10"]), (OLD_OPENFGA, [])],
    ids=["limit", "1.8.4"],
)
def test_other_servers(space, stack, postgres, program, flags):
    server = running_openfga(*flags, program=program, postgres=postgres)
    space.openfga = stack.enter_context(server)
    many = [f"user:{n} viewer doc:2" for n in range(150)]
    space.with_model(server={"url": space.openfga.url})
    space.openfga.write(space.store_id, A, many[70])
    space.tuples("t", entry(A, max=1), B, *many)
    space.ready("FGATuple", "t")
    assert space.stored().keys() == {A, B, *many}
    assert space.stored()[A]["context"] == {"max": 1}
    space.tuples("t", suspend=True)
    space.reason("FGATuple", "t", "Suspended")
    space.openfga.delete(space.store_id, B)
    space.delete("FGATuple", "t")
    assert space.stored() == {}


def test_a_dead_server_holds_up_no_other_store(lone, start_operator, proxy):
    start_operator("--openfga-timeout=600")
    proxy.fail(HANG, lambda call: True)
    for number in range(40):  # adopted stores skip the line, and so take every connection
        lone.store(f"dead-{number}", server={"url": proxy.url}, storeId=f"{number:026}")
    wait_for(lambda: len(proxy.calls) >= 32)
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    assert lone.status("FGAStore", "dead-0")["observedGeneration"] == -1


def test_a_resource_recreated_behind_a_stalled_watch(lone, start_operator, api_proxy):
    start_operator("--watch-timeout=3", kubeconfig=api_proxy.kubeconfig)
    lone.with_model().tuples("t", A)
    lone.tuples("u", "user:u nothing doc:1")
    lone.ready("FGATuple", "t")
    lone.reason("FGATuple", "u", "TupleInvalid")
    api_proxy.stall_watches()
    lone.delete("FGATuple", "u")
    lone.tuples("u", C)
    lone.delete("FGATuple", "t")
    lone.tuples("t", B)
    lone.ready("FGATuple", "t")
    lone.ready("FGATuple", "u")
    assert lone.stored().keys() == {B, C}


@pytest.mark.parametrize(("depth", "reason"), [(240, "TupleInvalid"), (3000, "InvalidSpec")])
def test_extreme_json_stops_no_other_resource(lone, start_operator, depth, reason):
    operator = start_operator()
    lone.with_model().tuples("huge", A, metadata={"n": 1e20})
    spec = {"storeRef": {"name": "s"}, "tuples": [entry(B, max="NESTED")]}
    body = {
        "apiVersion": "fgaops.dev/v1alpha1",
        "kind": "FGATuple",
        "metadata": {"name": "deep"},
        "spec": spec,
    }
    content = json.dumps(body).replace('"NESTED"', "[" * depth + "]" * depth)
    headers = {"content-type": "application/json"}
    lone.cluster.http.post(
        lone.path("FGATuple"), content=content, headers=headers
    ).raise_for_status()
    try:
        lone.ready("FGATuple", "huge")
        wait_for(
            lambda: (
                f'"reason":"{reason}"' in lone.cluster.http.get(lone.path("FGATuple", "deep")).text
            )
        )
        operator.stop()
        operator.start()
        lone.delete("FGATuple", "huge")
        assert lone.stored() == {}
    finally:
        lone.cluster.http.delete(lone.path("FGATuple", "deep"))


def test_with_the_server_down_a_deletion_waits_until_retained(space, proxy):
    space.with_model(server={"url": proxy.url})
    for name, declared in (("t", A), ("settled", B)):
        space.tuples(name, declared)
        space.ready("FGATuple", name)
    settled = space.get("FGATuple", "settled")
    proxy.fail(DOWN, lambda call: True)
    space.delete("FGATuple", "t", wait=False)
    space.reason("FGATuple", "t", "StoreNotReady", "ServerUnavailable", "deletionPolicy: Retain")
    space.patch("FGATuple", "t", spec={"deletionPolicy": "Retain"})
    space.gone("FGATuple", "t")
    assert space.stored().keys() == {A, B}
    assert space.get("FGATuple", "settled") == settled


@pytest.mark.parametrize("remembers_the_key", [True, False])
def test_a_whole_namespace_finishes_deleting(lone, start_operator, stack, remembers_the_key):
    lone.openfga = stack.enter_context(running_openfga(token="key"))
    operator = start_operator("--lease-namespace=default")
    lone.secret("fga", token="key")
    lone.with_model(server={"tokenSecretRef": {"name": "fga", "key": "token"}}).tuples("t", A)
    store_id = lone.ready("FGATuple", "t")["storeId"]
    lone.delete("Secret", "fga")
    lone.reason("FGAStore", "s", "SecretUnusable")
    if not remembers_the_key:
        operator.stop()
        operator.start()
    lone.cluster.kubectl("delete", "namespace", lone.name, "--timeout=120s")
    if remembers_the_key:
        assert lone.openfga.tuples(store_id) == {}
    else:
        events = lone.cluster.kubectl("get", "events", "--field-selector=reason=LeftBehind").stdout
        assert f"FGATuple {lone.name}/t: could not revoke 1 tuple in store {store_id}" in events
        assert A in operator.log.read_text()


@pytest.mark.parametrize(("policy", "left"), [("Delete", {B}), ("Retain", {A, B})])
def test_a_resource_that_goes_without_its_finalizer_still_revokes(
    lone, start_operator, api_proxy, policy, left
):
    start_operator(kubeconfig=api_proxy.kubeconfig)
    lone.with_model().tuples("t", A, deletionPolicy=policy)
    lone.ready("FGATuple", "t")
    api_proxy.fail(Fault(status=500), lambda call: call.method == "PATCH")
    lone.patch("FGATuple", "t", metadata={"finalizers": None})
    lone.delete("FGATuple", "t")
    api_proxy.heal()
    lone.tuples("t", B, C)
    lone.ready("FGATuple", "t")
    lone.tuples("t", B)
    lone.ready("FGATuple", "t")
    assert lone.stored().keys() == left


def test_the_finalizer_is_restored_before_an_edit_has_waited(lone, start_operator):
    start_operator("--move-window=600")
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    replaced = {"apiVersion": "fgaops.dev/v1alpha1", "kind": "FGATuple", "metadata": {"name": "t"}}
    replaced["spec"] = {"storeRef": {"name": "s"}, **entry(A)}
    lone.kubectl("replace", "-f", "-", stdin=json.dumps(replaced))
    lone.until("FGATuple", "t", lambda resource: resource["metadata"].get("finalizers"))
