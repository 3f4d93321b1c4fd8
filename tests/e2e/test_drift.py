import pytest

from testbed.openfga import running_openfga
from testbed.processes import wait_for
from testbed.proxy import Fault
from tests.e2e.space import entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")


def test_deleted_and_altered_tuples_are_restored(space, shared_operator):
    repairs = shared_operator.metric("fgaops_drift_repairs_total")
    space.with_model().tuples("t", A, entry(B, max=1))
    space.ready("FGATuple", "t")
    expected, versions = space.stored(), space.versions()
    space.openfga.delete(space.store_id, A)
    assert A in space.event("DriftRepaired")
    body = {"deletes": {"tuple_keys": [entry(B)]}}
    space.openfga.post(f"/stores/{space.store_id}/write", body)
    body = {"writes": {"tuple_keys": [entry(B, max=99)], "on_duplicate": "ignore"}}
    space.openfga.http.post(f"/stores/{space.store_id}/write", json=body)  # 409 if restored first
    wait_for(lambda: space.stored() == expected)
    wait_for(lambda: shared_operator.metric("fgaops_drift_repairs_total") >= repairs + 2)
    assert space.versions() == versions


def test_verification_finds_what_the_feed_never_shows(lone, start_operator, postgres):
    start_operator("--verify-interval=1")
    lone.with_model().tuples("t", A, entry(B, max=1))
    lone.ready("FGATuple", "t")
    expected, where = lone.stored(), f"WHERE store = '{lone.store_id}' AND _user ="
    postgres.sql(
        lone.openfga.database,
        f"DELETE FROM tuple {where} 'user:a';"
        f"UPDATE tuple SET condition_name = NULL, condition_context = NULL {where} 'user:b';",
    )
    wait_for(lambda: lone.stored() == expected)


def test_a_reset_datastore_is_rebuilt_and_an_adopted_store_only_reported(space, stack):
    space.openfga = server = stack.enter_context(running_openfga())
    space.store(server={"url": server.url})
    space.store("adopted", server={"url": server.url}, storeId=server.create_store("theirs"))
    space.model(publish={"configMapName": "ids"})
    space.tuples("t", A)
    old = space.ready("FGATuple", "t")
    space.ready("FGAStore", "adopted")
    server.restart()
    space.reason("FGAStore", "s", "StoreMissing")
    space.until("FGATuple", "t", lambda t: t["status"]["storeId"] != old["storeId"])
    new = space.ready("FGATuple", "t")
    published = space.get("ConfigMap", "ids")["data"]
    assert (published["FGA_STORE_ID"], published["FGA_MODEL_ID"]) == (
        new["storeId"],
        new["modelId"],
    )
    assert server.check(new["storeId"], A)
    space.reason("FGAStore", "adopted", "StoreMissing", "never created")
    assert server.stores("theirs") == []


def test_a_store_deleted_behind_our_back_loses_its_grants(space):
    space.with_model().tuples("t", A)
    old = space.ready("FGATuple", "t")["storeId"]
    space.openfga.http.delete(f"/stores/{old}")
    space.until("FGATuple", "t", lambda t: t["status"]["storeId"] != old)
    space.holds(A)
    assert space.openfga.tuples(old) == {}


def test_suspend_stops_writes_but_not_deletion(space):
    space.with_model().tuples("t", A, B)
    space.ready("FGATuple", "t")
    space.tuples("t", A, C, suspend=True)
    space.reason("FGATuple", "t", "Suspended")
    space.openfga.delete(space.store_id, A)
    space.nudge("FGATuple", "t")
    assert space.stored().keys() == {B}
    space.tuples("t", A, C)
    space.ready("FGATuple", "t")
    assert space.stored().keys() == {A, C}
    space.tuples("t", A, C, suspend=True)
    space.delete("FGATuple", "t")
    assert space.stored() == {}


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (Fault(status=500), "ServerUnavailable"),
        (Fault(status=503), "ServerUnavailable"),
        (Fault(status=403), "Unauthorized"),
        (Fault(status=400, body='{"code": "validation_error", "message": "no"}'), "TupleInvalid"),
    ],
)
def test_a_repair_that_fails_shows_in_status_and_is_tried_again(space, proxy, fault, reason):
    space.with_model(server={"url": proxy.url}).tuples("t", A)
    space.ready("FGATuple", "t")
    proxy.fail(fault, lambda call: call.is_tuple_write)
    space.openfga.delete(space.store_id, A)
    space.reason("FGATuple", "t", reason)
    proxy.heal()
    space.ready("FGATuple", "t")
    assert space.stored().keys() == {A}


def test_an_unreadable_feed_shows_in_status_and_stops_no_repair(space, proxy):
    proxy.fail(Fault(status=403), lambda call: call.path.endswith("/changes"))
    space.with_model(server={"url": proxy.url})
    space.tuples("t", A, exclusive=[{"object": "doc:1", "relation": "viewer"}])
    space.reason("FGAStore", "s", "DriftUnobserved", "change feed", "403")
    space.ready("FGATuple", "t")
    space.openfga.delete(space.store_id, A)
    space.openfga.write(space.store_id, B)
    space.holds(A)
    proxy.heal()
    space.ready("FGAStore", "s")


def test_each_repair_is_one_write(lone, start_operator, proxy):
    start_operator("--check-interval=0.2", url=proxy.url)  # each check brings a pass
    lone.with_model().tuples("t", A, exclusive=[{"object": "doc:1", "relation": "viewer"}])
    lone.ready("FGATuple", "t")
    for meddle, key in [(lone.openfga.delete, A), (lone.openfga.write, B)] * 2:
        proxy.calls.clear()
        meddle(lone.store_id, key)
        wait_for(lambda: set(lone.stored()) == {A})
        seen = len(proxy.calls)
        wait_for(lambda seen=seen: len(proxy.calls) > seen + 20)
        assert sum(call.is_tuple_write for call in [*proxy.calls]) == 1
    lone.ready("FGATuple", "t")


def test_drift_just_after_the_first_verification_is_repaired(lone, start_operator, proxy):
    first = start_operator(url=proxy.url)
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    first.stop()
    store, meddled = lone.store_id, []

    def meddle(call):
        if call.path.endswith("/changes") and not meddled:
            meddled.append(lone.openfga.delete(store, A))

    proxy.fail(Fault(), meddle)  # which never says yes
    start_operator("--check-interval=0.2", url=proxy.url)  # so every look probes for a restore
    wait_for(lambda: meddled and A in lone.stored(), 12)
