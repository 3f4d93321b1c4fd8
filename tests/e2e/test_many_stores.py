"""What stores share: one budget for polling, and their equal models."""

from collections import Counter

from testbed.processes import wait_for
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


def test_a_busy_application_brings_no_verification(lone, start_operator):
    operator = start_operator()
    [store] = tenants(lone, 1)
    before = wait_for(lambda: operator.metric("fgaops_drift_verifications_total"))
    for number in range(600):
        lone.openfga.write(store, f"user:{number} viewer doc:app")
    lone.openfga.delete(store, A)
    wait_for(lambda: lone.openfga.check(store, A))
    assert operator.metric("fgaops_drift_verifications_total") == before
