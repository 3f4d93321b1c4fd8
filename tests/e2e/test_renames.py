"""A model and its tuples are one change: expand, switch, contract."""

import time

import pytest

from testbed.proxy import Fault
from tests.e2e.observer import always, ever, observing
from tests.e2e.space import entries
from tests.e2e.test_commands import manifest

OLD = """\
model
  schema 1.1
type user
type doc
  relations
    define editor: [user]
    define viewer: [user]
    define blocked: [user]
    define can_edit: editor but not blocked
    define can_view: (viewer or editor) but not blocked
"""
BEFORE = [
    "user:anne viewer doc:1",
    "user:bob viewer doc:1",
    "user:eve viewer doc:1",
    "user:eve blocked doc:1",
]
ANNE, BOB, EVE = QUESTIONS = [f"user:{name} can_view doc:1" for name in ("anne", "bob", "eve")]
PAST_THE_LIFT_WINDOW = 2.5
FAILING = [{"check": [{"user": "user:a", "object": "doc:1", "assertions": {"can_view": True}}]}]


def renamed(text):
    return text.replace("viewer", "reader").replace("blocked", "banned")


NEW, AFTER = renamed(OLD), list(map(renamed, BEFORE))


def set_up(space, **store):
    space.store(**store)
    space.model(dsl=OLD, publish={"configMapName": "ids"})
    space.tuples("t", *BEFORE)
    space.ready("FGATuple", "t")
    space.old_id = space.ready("FGAModel", "m")["modelId"]
    return space


@pytest.fixture
def space(space, proxy):
    return set_up(space, server={"url": proxy.url})


def edit_model(space, dsl=NEW, **spec):
    space.model(dsl=dsl, publish={"configMapName": "ids"}, **spec)


def published(space):
    return space.get("ConfigMap", "ids")["data"]["FGA_MODEL_ID"]


def model_count(space):
    return len(space.openfga.models(space.store_id))


@pytest.mark.parametrize("policy", ["Warn", "Block"])
@pytest.mark.parametrize("first", ["model", "tuples"])
def test_every_client_gets_right_answers_throughout(space, proxy, first, policy):
    steps = [lambda: edit_model(space, breakingChanges=policy), lambda: space.tuples("t", *AFTER)]
    with observing(space, proxy, QUESTIONS, lambda: {space.old_id, published(space)}) as seen:
        for step in steps if first == "model" else reversed(steps):
            step()
            time.sleep(0.1)
        new_id = space.ready("FGAModel", "m")["modelId"]
        space.ready("FGATuple", "t", "draining: the old form of 4 renamed tuples")
    assert always(seen) == ever(seen) == {ANNE, BOB}
    assert published(space) == new_id == space.openfga.models(space.store_id)[0]["id"]
    assert space.stored().keys() == {*BEFORE, *AFTER}
    assert not {"stranded", "newerModelId"} & space.status("FGAModel", "m").keys()

    with observing(space, proxy, QUESTIONS, lambda: [space.old_id]) as seen:
        space.tuples("t", *AFTER[1:])
        space.ready("FGATuple", "t", "3 renamed tuples")
    assert seen == [{BOB}, {BOB}]  # a leaver loses both forms in one Write

    edit_model(space, drainPeriod="1s")
    space.holds(*AFTER[1:])
    assert "formerModels" not in space.ready("FGAModel", "m")
    assert model_count(space) == 3


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"tests": FAILING}, "TestsFailed"),
        ({"dsl": NEW + "nonsense"}, "ModelInvalid"),
        ({"breakingChanges": "Block"}, "BreakingChange"),
        ({"suspend": True}, "Suspended"),
    ],
)
def test_a_held_change_changes_nothing_but_leavers_leave(space, spec, reason):
    space.openfga.write(space.store_id, "user:app viewer doc:2")
    edit_model(space, **spec)
    space.tuples("t", *AFTER[1:])
    space.reason("FGAModel", "m", reason)
    space.reason("FGATuple", "t", "TupleInvalid", "held back")
    time.sleep(PAST_THE_LIFT_WINDOW)
    assert space.stored().keys() == {*BEFORE[1:], "user:app viewer doc:2"}
    assert model_count(space) == 1


def test_with_no_edit_of_the_model_a_typo_keeps_no_grant(space):
    space.tuples("t", "user:anne veiwer doc:1", *BEFORE[1:])
    space.holds(*BEFORE[1:])


def test_a_rename_across_resources_and_a_restart(lone, start_operator, proxy):
    operator = start_operator(url=proxy.url)
    set_up(lone)
    with observing(lone, proxy, QUESTIONS, lambda: [lone.old_id]) as seen:
        proxy.fail(Fault(forward=True, delay=60), lambda call: call.is_tuple_write, times=1)
        lone.delete("FGATuple", "t", wait=False)
        edit_model(lone)
        lone.tuples("bans", *AFTER[3:])  # the older one keeps the old forms of a user in both
        lone.tuples("grants", *AFTER[:3])
        lone.until("FGATuple", "bans", lambda _: AFTER[3] in lone.stored())
        for _ in range(2):
            operator.stop()
            operator.start()
            lone.gone("FGATuple", "t")
            lone.ready("FGAModel", "m")
            lone.nudge("FGATuple", "bans")
            lone.ready("FGATuple", "bans", "draining")
    assert always(seen) == ever(seen) == {ANNE, BOB}
    assert (lone.stored().keys(), model_count(lone)) == ({*BEFORE, *AFTER}, 3)


def test_a_new_block_is_there_before_its_model(space, proxy):
    dsl = OLD.replace(
        "define blocked: [user]", "define banned: [user]\n    define blocked: [user] or banned"
    )
    with observing(space, proxy, ["user:new can_view doc:1"]) as seen:
        edit_model(space, dsl)
        space.tuples("grants", "user:new viewer doc:1")
        space.tuples("t", *BEFORE, "user:new banned doc:1")
        for name in ("t", "grants"):
            space.ready("FGATuple", name)
    assert ever(seen) == set()


def test_a_grant_goes_before_a_model_that_would_widen_it(space, proxy):
    with observing(space, proxy, ["user:anne can_edit doc:1"]) as seen:
        edit_model(space, OLD.replace("can_edit: editor", "can_edit: (editor or viewer)"))
        time.sleep(0.2)
        space.tuples("t", *BEFORE[1:])
        space.ready("FGAModel", "m")
    assert ever(seen) == set()


def test_a_misspelt_block_holds_the_model_that_would_lift_it(space):
    edit_model(space)
    space.tuples("t", *AFTER[:3], "user:eev baned doc:1")
    space.reason("FGAModel", "m", "BreakingChange", "would lift blocks", "/t")
    assert space.openfga.allowed(space.store_id, QUESTIONS) == {ANNE, BOB}
    space.tuples("t", *AFTER)
    space.ready("FGAModel", "m")


def test_whoever_loses_one_of_two_renamed_relations_loses_its_old_form(space):
    space.tuples("t", "user:anne viewer doc:1", "user:anne editor doc:1")
    space.ready("FGATuple", "t")
    edit_model(space, NEW.replace("editor", "writer"))
    space.tuples("t", "user:anne reader doc:1", "user:anne writer doc:1")
    space.ready("FGATuple", "t", "2 renamed tuples")
    space.tuples("t", "user:anne reader doc:1")
    space.holds("user:anne reader doc:1", "user:anne viewer doc:1")


def test_a_change_that_needs_no_bridge_writes_one_model(space):
    edit_model(space, OLD + "    define owner: [user]\n")
    space.tuples("t", *BEFORE, "user:olga owner doc:1")
    space.ready("FGATuple", "t")
    assert model_count(space) == 2


def test_a_revert_leaves_no_bridge_as_the_latest(space, proxy):
    proxy.fail(Fault(status=503), lambda call: call.is_tuple_write)
    edit_model(space)
    space.tuples("t", *AFTER)
    space.until("FGAModel", "m", lambda _: model_count(space) == 2)
    edit_model(space, OLD)
    space.tuples("t", *BEFORE)
    proxy.heal()
    space.until("FGAModel", "m", lambda model: model["status"]["modelId"] != space.old_id)
    assert space.ready("FGAModel", "m")["modelId"] == space.openfga.models(space.store_id)[0]["id"]
    space.holds(*BEFORE)


def test_plan_tells_a_rename_from_a_revocation(space):
    change = manifest("FGAModel", "m", dsl=NEW) + manifest(
        "FGATuple", "t", tuples=entries(*AFTER[1:])
    )
    lines = space.fgaops("plan", "-f", "-", stdin=change).stdout.splitlines()
    assert [line for line in lines if line.startswith("- ")] == [f"- {BEFORE[0]}"]
    assert f"# renamed, and stays for now: {BEFORE[3]}" in lines
