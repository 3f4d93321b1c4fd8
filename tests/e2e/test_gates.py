"""Tests and breaking changes: what a model must pass before it is live."""

import pytest

from testbed.processes import wait_for
from testbed.proxy import HANG, Fault
from tests.e2e.space import MODEL, entries, entry

RENAMED = MODEL.replace("editor", "writer")
FIXTURES = entries("user:a member team:x", "team:x#member editor doc:1")
TESTS = [
    {
        "name": "limits",
        "tuples": [entry("user:b viewer doc:2", max=3)],
        "check": [
            {
                "user": "user:b",
                "object": "doc:2",
                "context": {"used": 1},
                "assertions": {"viewer": True},
            },
            {"users": ["user:b", "user:c"], "objects": ["doc:1"], "assertions": {"editor": False}},
        ],
    },
    {
        "name": "teams",
        "list_objects": [
            {"user": "user:a", "type": "doc", "assertions": {"viewer": ["doc:1"]}},
            {"user": "user:b", "type": "doc", "assertions": {"viewer": []}},
        ],
        "list_users": [
            {
                "object": "doc:1",
                "user_filter": [{"type": "user"}],
                "assertions": {"viewer": {"users": ["user:a"]}},
            }
        ],
    },
]


def scratch_stores(proxy):
    return {call.path.split("/")[2] for call in proxy.calls if call.path.endswith("/check")}


def test_a_failing_test_holds_the_model_back(space, proxy):
    space.store(server={"url": proxy.url})
    gated = {"tests": TESTS, "testTuples": FIXTURES, "publish": {"configMapName": "ids"}}
    space.model(**gated)
    good = space.ready("FGAModel", "m")
    assert good["tests"]["assertions"] == 6

    space.model(**gated, labels={"only": "labels"})
    space.ready("FGAModel", "m")
    assert len(scratch_stores(proxy)) == 1

    space.model(**gated, dsl=MODEL.replace(" or editor", ""))
    failure = "test 'teams': list_objects user:a viewer doc: expected [doc:1], got []"
    assert space.reason("FGAModel", "m", "TestsFailed", failure)["modelId"] == good["modelId"]
    assert space.get("ConfigMap", "ids")["data"]["FGA_MODEL_ID"] == good["modelId"]
    assert (len(space.openfga.models(space.store_id)), space.stored()) == (1, {})
    assert [space.openfga.tuples(store) for store in scratch_stores(proxy)] == [{}, {}]
    assert space.openfga.stores(f"fgaops_scratch/{space.store_id}") == []


def test_a_scratch_store_is_removed_after_a_kill(lone, start_operator, proxy, openfga):
    proxy.fail(HANG, lambda call: call.path.endswith("/check"))
    operator = start_operator(url=proxy.url)
    lone.store()
    lone.model(tests=TESTS, testTuples=FIXTURES)
    [scratch] = wait_for(lambda: scratch_stores(proxy))
    operator.stop()
    assert openfga.tuples(scratch)
    lone.delete("FGAModel", "m")
    operator.start()
    wait_for(lambda: openfga.stores(f"fgaops_scratch/{lone.store_id}") == [])
    assert openfga.tuples(scratch) == {}


def test_warn_publishes_and_reports_the_applications_stranded_tuples(space):
    space.with_model()
    space.openfga.write(
        space.store_id, "user:a editor doc:1", "user:b editor doc:1", "user:c viewer doc:1"
    )
    space.model(dsl=RENAMED)
    status = space.ready("FGAModel", "m", "2 stored tuples", "user:a editor doc:1")
    assert (status["revision"], status["stranded"]["count"]) == (2, 2)
    assert "user:b editor doc:1" in space.event("TuplesStranded")


@pytest.mark.parametrize(
    ("old", "new", "stranded"),
    [
        (" user:*,", "", "user:* viewer doc:1"),
        (" user with limit,", "", entry("user:a viewer doc:1", max=1)),
    ],
)
def test_block_holds_the_model_until_none_is_left(space, old, new, stranded):
    space.with_model()
    space.openfga.write(space.store_id, stranded, "user:z viewer doc:1")
    space.model(dsl=MODEL.replace(old, new), breakingChanges="Block")
    assert space.reason("FGAModel", "m", "BreakingChange", "1 stored tuple")["revision"] == 1
    space.openfga.delete(space.store_id, *(space.stored().keys() - {"user:z viewer doc:1"}))
    status = space.ready("FGAModel", "m")
    assert status["revision"] == 2
    assert "stranded" not in status


def test_a_scan_says_when_it_stopped_short(lone, start_operator):
    start_operator("--scan-limit=100")
    lone.with_model()
    lone.openfga.write(lone.store_id, *(f"user:{n} viewer doc:1" for n in range(250)))
    lone.model(dsl=RENAMED, breakingChanges="Block")
    assert not lone.reason("FGAModel", "m", "BreakingChange", "stopped short")["stranded"][
        "complete"
    ]


@pytest.mark.parametrize("policy", ["Warn", "Block"])
@pytest.mark.parametrize("model_first", [True, False])
def test_a_rename_in_two_applies_converges(space, policy, model_first):
    space.with_model()
    space.tuples("t", "user:a editor doc:1")
    space.ready("FGATuple", "t")
    edit = {"dsl": RENAMED, "breakingChanges": policy, "drainPeriod": "0s"}
    if model_first:
        space.model(**edit)
        space.until("FGAModel", "m", lambda model: "stranded" in model["status"])
    space.tuples("t", "user:a writer doc:1")
    space.model(**edit)
    space.holds("user:a writer doc:1")
    space.until("FGAModel", "m", lambda model: "stranded" not in model["status"])


def test_a_recount_outlasts_a_failed_status_write(lone, start_operator, api_proxy):
    start_operator(kubeconfig=api_proxy.kubeconfig)
    lone.with_model().tuples("t", "user:a editor doc:1")
    lone.ready("FGATuple", "t")
    lone.model(dsl=RENAMED)
    lone.ready("FGAModel", "m", "strands 1 stored tuple")
    api_proxy.fail(Fault(status=409), lambda call: call.path.endswith("/m/status"), times=1)
    lone.delete("FGATuple", "t")
    lone.until("FGAModel", "m", lambda model: "stranded" not in model["status"])


def test_block_lets_managed_tuples_move_to_a_renamed_condition(space):
    space.with_model()
    space.tuples("t", entry("user:a viewer doc:1", max=1))
    space.ready("FGATuple", "t")
    space.model(dsl=MODEL.replace("limit", "quota"), breakingChanges="Block")
    space.reason("FGAModel", "m", "BreakingChange")
    space.tuples("t", entry("user:a viewer doc:1") | {"condition": {"name": "quota"}})
    space.ready("FGATuple", "t")
    assert space.stored() == {"user:a viewer doc:1": {"name": "quota", "context": {}}}


def test_the_count_of_stranded_tuples_follows_the_store_through_later_edits(space):
    def counts(count):
        space.until(
            "FGAModel", "m", lambda m: m["status"].get("stranded", {}).get("count") == count
        )

    first = space.with_model().status("FGAModel", "m")["modelId"]
    space.openfga.write(space.store_id, "user:a editor doc:1", "user:b editor doc:1")
    for dsl in (RENAMED, RENAMED.replace("type team", "type more\ntype team")):
        space.model(dsl=dsl)
        space.ready("FGAModel", "m", "2 stored tuples")
    space.openfga.delete(space.store_id, "user:a editor doc:1")
    counts(1)
    body = {
        "authorization_model_id": first,
        "writes": {"tuple_keys": entries("user:c editor doc:1")},
    }
    space.openfga.post(f"/stores/{space.store_id}/write", body)
    counts(2)
    space.model()
    counts(None)
