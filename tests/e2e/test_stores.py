import pytest

from testbed.openfga import running_openfga
from testbed.processes import wait_for
from testbed.proxy import DOWN, LOST_REPLY, Fault

UNKNOWN_ID = "01ARZ3NDEKTSV4RRFFQ69G5FAV"


def is_creation(call):
    return (call.method, call.path) == ("POST", "/stores")


def test_a_store_is_created_under_its_namespace(space, openfga):
    space.store()
    status = space.ready("FGAStore", "s")
    assert openfga.stores(f"{space.name}/s") == [status["storeId"]]
    assert (status["storeName"], status["url"]) == (f"{space.name}/s", openfga.url)
    space.kubectl("wait", "--for=condition=Ready", "fgastore/s")


def test_a_store_is_found_by_name_or_adopted_by_id(space, openfga):
    named, other = openfga.create_store(space.name), openfga.create_store("whatever")
    space.store("named", name=space.name)
    space.store("adopted", storeId=other)
    assert space.ready("FGAStore", "named")["storeId"] == named
    assert space.ready("FGAStore", "adopted")["storeName"] == "whatever"


def test_namesakes_on_every_page_are_counted_and_nothing_is_written(space, openfga):
    ids = [openfga.create_store(space.name) for _ in range(102)]
    space.store(name=space.name)
    space.model()
    space.reason("FGAStore", "s", "StoreAmbiguous", "102 stores", ids[0], ids[1])
    space.reason("FGAModel", "m", "StoreNotReady")
    assert openfga.models(ids[0]) == []
    for store in ids[:-1]:
        openfga.http.delete(f"/stores/{store}")
    assert space.ready("FGAModel", "m")["storeId"] == ids[-1]


def test_an_unknown_id_is_never_written_to(space, openfga):
    space.store(storeId=UNKNOWN_ID)
    space.model()
    space.reason("FGAStore", "s", "StoreMissing", UNKNOWN_ID)
    space.reason("FGAModel", "m", "StoreNotReady")
    assert openfga.models(UNKNOWN_ID) == []


def test_names_too_long_for_openfga_stay_distinct(space):
    names = ["a" * 250 + suffix for suffix in ("x", "y")]
    for name in names:
        space.store(name)
    assert len({space.ready("FGAStore", name)["storeId"] for name in names}) == 2
    space.model(names[0], store=names[0])
    assert space.ready("FGAModel", names[0])["revision"] == 1


def test_two_resources_never_bind_one_store(space, new_space, openfga):
    other = new_space()
    space.store(name=space.name, deletionPolicy="Delete")
    store_id = space.store_id
    other.store(storeId=store_id, deletionPolicy="Delete")
    status = other.reason("FGAStore", "s", "StoreAlreadyBound")
    assert "storeId" not in status
    assert space.name not in str(status)
    other.delete("FGAStore", "s")
    assert openfga.stores(space.name) == [store_id]


def test_resources_that_race_for_one_name_make_one_store(space, proxy, openfga):
    proxy.fail(Fault(status=503, delay=0.5), lambda call: True, times=4)
    for name in "abcd":
        space.store(name, name=space.name, server={"url": proxy.url})

    def reasons():
        found = (store["status"].get("conditions", [{}])[0] for store in space.list("FGAStore"))
        return sorted(condition.get("reason", "") for condition in found)

    wait_for(lambda: reasons() == ["Reconciled", *["StoreAlreadyBound"] * 3])
    assert len(openfga.stores(space.name)) == 1


def test_a_lost_reply_to_creation_leaves_one_store(space, proxy, openfga):
    proxy.fail(LOST_REPLY, is_creation, times=1)
    space.store(server={"url": proxy.url})
    assert [space.ready("FGAStore", "s")["storeId"]] == openfga.stores(f"{space.name}/s")


def test_a_kill_during_creation_leaves_one_store(lone, start_operator, proxy, openfga):
    proxy.fail(Fault(forward=True, delay=60), is_creation, times=1)
    operator = start_operator(url=proxy.url)
    lone.store()
    created = wait_for(lambda: openfga.stores(f"{lone.name}/s"))
    operator.stop()
    operator.start()
    assert [lone.ready("FGAStore", "s")["storeId"]] == created == openfga.stores(f"{lone.name}/s")


@pytest.mark.parametrize(("policy", "left"), [("Retain", 1), ("Delete", 0)])
def test_deletion_waits_for_tuples_and_then_follows_the_policy(space, openfga, policy, left):
    space.with_model(deletionPolicy=policy)
    space.tuples("t", "user:a viewer doc:1")
    store_id = space.ready("FGATuple", "t")["storeId"]
    space.delete("FGAStore", "s", wait=False)
    space.reason("FGAStore", "s", "WaitingForTuples", f"{space.name}/t")
    space.delete("FGATuple", "t")
    space.gone("FGAStore", "s")
    assert openfga.tuples(store_id) == {}
    assert len(openfga.stores(f"{space.name}/s")) == left
    space.reason("FGAModel", "m", "StoreNotFound")


def test_everything_converges_in_any_order_once_the_server_is_up(space, proxy):
    proxy.fail(DOWN, lambda call: True)
    space.tuples("t", "user:a viewer doc:1")
    space.reason("FGATuple", "t", "StoreNotFound")
    space.store(server={"url": proxy.url})
    space.reason("FGAStore", "s", "ServerUnavailable", proxy.url)
    space.reason("FGATuple", "t", "StoreNotReady", "ServerUnavailable")
    proxy.heal()
    space.reason("FGATuple", "t", "ModelNotReady")
    space.model()
    space.ready("FGATuple", "t")
    assert space.openfga.check(space.store_id, "user:a viewer doc:1")
    assert len(space.events("ServerUnavailable")) == 1


def test_a_store_is_rebuilt_on_another_server_only_on_request(space, stack):
    space.with_model()
    space.tuples("t", "user:a viewer doc:1")
    space.ready("FGATuple", "t")
    other = stack.enter_context(running_openfga())
    space.store(server={"url": other.url})
    space.reason("FGAStore", "s", "StoreMissing", "fgaops.dev/requestedAt")
    assert other.stores(f"{space.name}/s") == []
    store_id = space.nudge("FGAStore", "s")["storeId"]
    wait_for(lambda: other.tuples(store_id) == {"user:a viewer doc:1": None})
