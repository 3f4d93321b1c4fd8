"""What stores share: one budget for polling, and their equal models."""

import itertools
import re
import time
from collections import Counter

import pytest

from testbed.processes import wait_for
from testbed.proxy import HANG
from tests.e2e.space import MODEL

A = "user:a viewer doc:1"


def tenants(space, count, dsl=lambda _: MODEL):
    for name in map(str, range(count)):
        space.store(name)
        space.model(name, name, dsl=dsl(name))
        space.tuples(name, A, storeRef={"name": name})
    return [space.ready("FGATuple", str(number))["storeId"] for number in range(count)]


def test_quiet_stores_take_turns_and_a_busy_one_does_not(lone, start_operator, proxy):
    start_operator("--poll-budget=4", url=proxy.url)
    busy, *quiet = tenants(lone, 16)
    lone.tuples("0", A, "user:b viewer doc:1", storeRef={"name": "0"})
    lone.ready("FGATuple", "0")
    proxy.calls.clear()

    def polls():
        return Counter(c.path.split("/")[2] for c in [*proxy.calls] if c.path.endswith("/changes"))

    wait_for(lambda: polls()[busy] >= 20)
    assert 0 < polls().total() - polls()[busy] <= 4 * polls()[busy]
    for store in quiet:
        lone.openfga.delete(store, A)
    wait_for(lambda: all(map(lone.openfga.tuples, quiet)))


def test_a_reset_datastore_does_not_wait_for_each_stores_turn(lone, start_operator):
    start_operator("--poll-budget=1", "--check-interval=1")  # a round of checks takes a minute
    before = tenants(lone, 40)
    for store in before:
        lone.openfga.http.delete(f"/stores/{store}")
    wait_for(lambda: not {t["status"]["storeId"] for t in lone.list("FGATuple")} & {*before})


def test_packed_models_still_judge_and_a_restart_fetches_no_shared_one(lone, start_operator, proxy):
    operator = start_operator(url=proxy.url)
    tenants(lone, 50, lambda name: MODEL.replace("team", f"t{min(int(name), 36)}"))
    lone.tuples("0", A, "user:b member t0:1", "user:b member t1:1", storeRef={"name": "0"})
    lone.reason("FGATuple", "0", "TupleInvalid", "spec.tuples[2]", "no type 't1'")
    operator.stop()
    proxy.calls.clear()
    start_operator(url=proxy.url)
    wait_for(lambda: len({c.path for c in proxy.calls if c.path.endswith("/read")}) == 50)
    assert sum("/authorization-models/" in call.path for call in proxy.calls) < 50
    assert not any(call.is_model_write or call.is_tuple_write for call in proxy.calls)


def test_new_stores_wait_in_a_line_that_holds_up_no_revocation_and_no_other_server(
    lone, start_operator, proxy
):
    start_operator("--openfga-timeout=60", url=proxy.url)
    [store] = tenants(lone, 1)
    proxy.fail(HANG, lambda call: "new" in call.query)
    for number in range(40):
        lone.store(f"new{number}")
    lone.store("elsewhere", server={"url": lone.openfga.url})
    lone.ready("FGAStore", "elsewhere")
    wait_for(lambda: sum("new" in call.query for call in [*proxy.calls]) >= 6)
    lone.delete("FGATuple", "0")
    assert not lone.openfga.tuples(store)
    assert sum("operator" in item.get("status", {}) for item in lone.list("FGAStore")) == 2 + 6
    lone.store("new39", server={"url": lone.openfga.url})
    wait_for(lambda: "storeId" in lone.status("FGAStore", "new39"), 10)


@pytest.mark.parametrize("by", ["name", "storeId"])
def test_a_renamed_store_does_not_wait_behind_new_ones(lone, start_operator, proxy, by):
    start_operator("--openfga-timeout=60", url=proxy.url)
    lone.with_model(name=lone.name).tuples("t", A)
    store = lone.ready("FGATuple", "t")["storeId"]
    proxy.fail(HANG, lambda call: "new" in call.query)
    for number in range(45):
        lone.store(f"new{number}")
    lone.store("next", **{by: lone.name if by == "name" else store})
    lone.model("m2", "next")
    lone.tuples("t2", A, storeRef={"name": "next"})
    for kind, name in (("FGATuple", "t"), ("FGAModel", "m"), ("FGAStore", "s")):
        lone.delete(kind, name, wait=False)
    lone.gone("FGAStore", "s")
    assert [change["operation"] for change in lone.openfga.changes(store)] == [
        "TUPLE_OPERATION_WRITE"
    ]


def test_a_busy_application_brings_no_verification(lone, start_operator):
    operator = start_operator()
    [store] = tenants(lone, 1)
    before = wait_for(lambda: operator.metric("fgaops_drift_verifications_total"))
    for number in range(600):
        lone.openfga.write(store, f"user:{number} viewer doc:app")
    lone.openfga.delete(store, A)
    wait_for(lambda: lone.openfga.check(store, A))
    assert operator.metric("fgaops_drift_verifications_total") == before


def test_a_busy_store_leaves_the_quiet_ones_their_turns(lone, start_operator, proxy):
    start_operator("--poll-budget=1", url=proxy.url)
    quiet, busy = tenants(lone, 2)
    lone.tuples("1", A, "user:b viewer doc:1", storeRef={"name": "1"})
    lone.ready("FGATuple", "1")
    proxy.calls.clear()

    def polls(store):
        return sum(call.path.endswith(f"{store}/changes") for call in [*proxy.calls])

    for number in itertools.takewhile(lambda _: polls(busy) < 40, itertools.count()):
        lone.openfga.write(busy, f"user:{number} viewer doc:app")
        time.sleep(0.05)
    assert polls(quiet) >= 3


def test_no_store_is_given_anothers_file_names(lone, start_operator):
    text = "module core\ntype user\ntype doc\n  relations\n    define viewer: [user]\n"
    operator, stores = start_operator(), {}
    for name in "ab":
        lone.store(name)
        lone.model(name, name, modules=[{"file": f"{name}.fga", "dsl": text}])
        lone.tuples(name, A, storeRef={"name": name})
        stores[name] = lone.ready("FGATuple", name)["storeId"]
    operator.stop()
    start_operator()
    foreign = {"schema_version": "1.1", "type_definitions": [{"type": "user"}]}
    for name, store in stores.items():
        lone.openfga.post(f"/stores/{store}/authorization-models", foreign)
        wait_for(lambda name=name: lone.status("FGAModel", name).get("newerModelId"))
        lone.kubectl("annotate", "fgamodel", name, "fgaops.dev/requestedAt=1")
        wait_for(lambda store=store: len(lone.openfga.models(store)) == 3)
        renamed = [{"file": f"{name}.fga", "dsl": text.replace("viewer", "reader")}]
        lone.model(name, name, modules=renamed)
        lone.tuples(name, "user:a reader doc:1", storeRef={"name": name})
        wait_for(lambda store=store: len(lone.openfga.models(store)) == 5)  # with a bridge
        assert set(re.findall(r"\w+(?=\.fga)", str(lone.openfga.models(store)))) == {name}
