"""What is wrong turns Stalled after a while, so that a sync ends, and still heals."""

import pytest

from testbed.processes import wait_for
from testbed.proxy import DOWN, Fault
from tests.e2e.space import MODEL

A = "user:a viewer doc:1"
OWNER = "user:a owner doc:1"
WITH_OWNER = MODEL.replace("define editor", "define owner: [user]\n    define editor")
HEADER = "user_type,user_id,relation,object_type,object_id\n"


def stalls(space, kind, name, reason):
    space.reason(kind, name, reason)
    wait_for(lambda: space.is_stalled(kind, name), what=f"{name} to stall")


def test_what_is_wrong_stalls_and_heals_with_no_edit(lone, start_operator):
    start_operator("--stall-after=1")
    lone.with_model()
    lone.config_map("c", {"t.csv": "nonsense", "m.fga": "nonsense"})
    lone.tuples("relation", OWNER)
    lone.tuples("file", configMapRef={"name": "c", "key": "t.csv"})
    lone.tuples("key", configMapRef={"name": "c", "key": "u.csv"})
    lone.tuples("model", A, modelRef={"name": "other"})
    lone.tuples("store", storeRef={"name": "later"})
    lone.model("other", configMapRef={"name": "c", "key": "m.fga"})
    reasons = {
        ("FGATuple", "relation"): "TupleInvalid",
        ("FGATuple", "file"): "SourceInvalid",
        ("FGATuple", "key"): "SourceNotFound",
        ("FGATuple", "model"): "ModelNotReady",
        ("FGATuple", "store"): "StoreNotFound",
        ("FGAModel", "other"): "ModelInvalid",
    }
    for (kind, name), reason in reasons.items():
        stalls(lone, kind, name, reason)

    lone.config_map("c", {"t.csv": HEADER, "u.csv": HEADER, "m.fga": WITH_OWNER})
    lone.store("later")
    lone.model("later", store="later")
    for kind, name in reasons:
        lone.ready(kind, name)


def test_a_restart_leaves_it_stalled_and_an_edit_gets_new_time(lone, start_operator):
    operator = start_operator("--stall-after=0.2")
    lone.with_model().tuples("t", OWNER)
    stalls(lone, "FGATuple", "t", "TupleInvalid")
    operator.stop()
    start_operator("--stall-after=600")
    lone.nudge("FGATuple", "t")
    assert lone.is_stalled("FGATuple", "t")
    lone.tuples("t", OWNER, A)
    lone.reason("FGATuple", "t", "TupleInvalid")
    assert not lone.is_stalled("FGATuple", "t")


@pytest.mark.parametrize("first", [True, False], ids=["first model", "edit"])
def test_waiting_for_a_model_in_its_tests_is_not_wrong(lone, start_operator, proxy, first):
    start_operator("--stall-after=1", url=proxy.url)
    lone.store() if first else lone.with_model()
    slow = Fault(status=200, body='{"allowed": false}', delay=3)
    proxy.fail(slow, lambda call: call.path.endswith("/check"))
    test = {"check": [{"user": "user:a", "object": "doc:1", "assertions": {"owner": False}}]}
    lone.model(dsl=WITH_OWNER, tests=[test])
    lone.tuples("t", OWNER)
    seen = set()

    def is_ready(resource):
        conditions = resource["status"].get("conditions", ())
        seen.update(condition["type"] for condition in conditions)
        return any(condition["reason"] == "Reconciled" for condition in conditions)

    lone.until("FGATuple", "t", is_ready)
    assert "Stalled" not in seen


def test_an_outage_never_stalls(lone, start_operator, proxy):
    start_operator("--stall-after=0", url=proxy.url)
    proxy.fail(DOWN, lambda call: True)
    lone.store()
    lone.tuples("t", A)
    lone.reason("FGATuple", "t", "StoreNotReady")
    assert not lone.is_stalled("FGATuple", "t")
    assert not lone.is_stalled("FGAStore", "s")
