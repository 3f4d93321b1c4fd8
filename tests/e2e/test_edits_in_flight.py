"""An edit of a model meets held gates, outages, restarts and further edits."""

import time

import pytest

from testbed.processes import wait_for
from testbed.proxy import Fault
from tests.e2e.observer import always, ever, observing
from tests.e2e.test_renames import (
    AFTER,
    ANNE,
    BEFORE,
    BOB,
    EVE,
    FAILING,
    NEW,
    OLD,
    PAST_THE_LIFT_WINDOW,
    QUESTIONS,
    edit_model,
    set_up,
)
from tests.e2e.test_safe_changes import GUARDED, declare, each

TEAMED = OLD.replace(
    "type doc", "type team\n  relations\n    define member: [user]\ntype doc"
).replace("viewer: [user]", "viewer: [user, team#member]")
THROUGH_A_TEAM = ["user:anne member team:a", "team:a#member viewer doc:1"]


@pytest.fixture
def space(space, proxy):
    space.store(server={"url": proxy.url})
    return space


def start(space, dsl, **resources):
    edit_model(space, dsl)
    space.old_id = space.ready("FGAModel", "m")["modelId"]
    for name, tuples in resources.items():
        declare(space, *tuples, name=name)


def settle(space):
    space.ready("FGAModel", "m")
    space.ready("FGATuple", "t")


def test_a_lift_waits_for_the_held_edit_that_makes_up_for_it(space):
    start(space, OLD, t=BEFORE)
    allow_list = OLD.replace("(viewer or editor) but not blocked", "viewer and editor")
    edit_model(space, allow_list, tests=FAILING)
    space.tuples("t", *BEFORE[:3])
    space.reason("FGATuple", "t", "ModelNotReady", "for the edit of FGAModel m")
    time.sleep(PAST_THE_LIFT_WINDOW)
    assert not space.openfga.allowed(space.store_id, [EVE])


def test_a_grant_waits_for_a_held_edit_that_came_before_it(space):
    start(space, OLD, t=BEFORE)
    edit_model(space, OLD.replace("blocked", "banned"), tests=FAILING)
    space.reason("FGAModel", "m", "TestsFailed")
    space.tuples("t", *BEFORE[:3], "user:eve banned doc:1", "user:new banned doc:1")
    space.tuples("grants", "user:new viewer doc:1")
    space.reason("FGATuple", "grants", "ModelNotReady")
    assert not space.openfga.allowed(space.store_id, ["user:new can_view doc:1"])


def test_a_config_map_edited_while_no_operator_runs_is_one_change(lone, start_operator, proxy):
    operator = start_operator(url=proxy.url)
    lone.store()
    lone.config_map("source", {"m.fga": OLD})
    lone.model(configMapRef={"name": "source", "key": "m.fga"})
    lone.tuples("t", *BEFORE)
    settle(lone)
    operator.stop()
    with observing(lone, proxy, ["user:anne can_edit doc:1"]) as seen:
        wider = OLD.replace("can_edit: editor", "can_edit: (editor or viewer)")
        lone.config_map("source", {"m.fga": wider})
        lone.tuples("t", *BEFORE[1:])
        operator.start()
        wait_for(lambda: lone.openfga.allowed(lone.store_id, ["user:bob can_edit doc:1"]))
    assert ever(seen) == set()


def test_curing_a_resource_frees_the_model(space, proxy):
    set_up(space, server={"url": proxy.url})
    edit_model(space)
    space.tuples("t", *AFTER[:3], "user:eev baned doc:1")
    space.reason("FGAModel", "m", "BreakingChange", "would lift blocks")
    space.tuples("t", *AFTER)
    settle(space)
    assert space.openfga.allowed(space.store_id, QUESTIONS) == {ANNE, BOB}


def test_a_faulty_resource_still_puts_a_user_into_a_banned_team(space):
    start(space, GUARDED, bans=["team:banned#member blocked doc:1"])
    space.tuples("t", "user:eve member team:banned", "user:x veiwer doc:1")
    space.reason("FGATuple", "t", "TupleInvalid")
    space.holds("team:banned#member blocked doc:1", "user:eve member team:banned")


def test_a_new_ban_through_a_team_is_there_before_its_model(space, proxy):
    start(space, TEAMED, t=BEFORE)
    with observing(space, proxy, [EVE]) as seen:
        edit_model(space, TEAMED.replace("blocked: [user]", "blocked: [team#member]"))
        space.tuples("t", *BEFORE[:3], "team:bad#member blocked doc:1", "user:eve member team:bad")
        settle(space)
    assert ever(seen) == set()


def test_a_demotion_during_a_drain_reaches_the_old_model(space):
    start(space, OLD, t=["user:anne editor doc:1"])
    edit_model(space, NEW.replace("editor", "writer"))
    space.tuples("t", "user:anne writer doc:1")
    space.ready("FGATuple", "t", "draining")
    space.tuples("t", "user:anne reader doc:1")
    space.holds("user:anne reader doc:1")


def test_a_bridge_gives_nothing_under_rules_that_the_edit_tightens(space, proxy):
    old = OLD.replace("type doc", "type bot\ntype doc").replace("viewer: [user", "viewer: [bot")
    new = old.replace("editor: [user]", "editor: [user, bot]\n    define cleared: [user, bot]")
    start(space, old, t=["bot:b viewer doc:1"])
    with observing(space, proxy, ["bot:b can_edit doc:1"]) as seen:
        edit_model(space, new.replace("editor but not blocked", "editor and cleared"))
        space.tuples("t", "bot:b editor doc:1")
        settle(space)
    assert ever(seen) == set()


@pytest.mark.parametrize(("old", "new"), [("member", "staff"), ("team", "group")])
def test_a_held_rename_of_a_userset_takes_nothing_away(space, old, new):
    start(space, TEAMED, t=THROUGH_A_TEAM)
    edit_model(space, TEAMED.replace(old, new), tests=FAILING)
    space.tuples("t", *(text.replace(old, new) for text in THROUGH_A_TEAM))
    space.reason("FGATuple", "t", "TupleInvalid", "held back")
    assert space.stored().keys() == set(THROUGH_A_TEAM)


def test_a_second_rename_during_the_drain_serves_all_three_models(space, proxy):
    def again(text):
        return text.replace("viewer", "seer").replace("blocked", "barred")

    start(space, OLD, t=BEFORE)
    edit_model(space)
    space.tuples("t", *AFTER)
    middle_id = space.ready("FGAModel", "m")["modelId"]
    space.ready("FGATuple", "t", "draining")
    with observing(space, proxy, QUESTIONS, lambda: [space.old_id, middle_id]) as seen:
        edit_model(space, again(OLD))
        space.tuples("t", *map(again, BEFORE))
        settle(space)
    assert always(seen) == ever(seen) == {ANNE, BOB}


def test_a_renamed_grant_is_there_before_a_model_that_renames_a_block_too(space, proxy):
    start(space, OLD, t=BEFORE[:1])
    with observing(space, proxy, [ANNE], lambda: [space.old_id]) as seen:
        edit_model(space)
        space.tuples("t", *AFTER[:1])
        settle(space)
    assert always(seen) == {ANNE}


def test_a_kept_block_is_repaired_while_the_edit_is_held(space):
    start(space, OLD, t=BEFORE)
    edit_model(space, tests=FAILING)
    space.tuples("t", *AFTER)
    space.reason("FGATuple", "t", "TupleInvalid", "held back")
    space.openfga.delete(space.store_id, BEFORE[3])
    space.holds(*BEFORE)


def test_the_stranded_count_follows_the_store_through_a_held_edit(space):
    start(space, OLD)
    space.openfga.write(space.store_id, "user:app viewer doc:2")
    edit_model(space, NEW)
    space.until("FGAModel", "m", lambda m: m["status"].get("stranded", {}).get("count") == 1)
    edit_model(space, NEW + "type more\n", tests=FAILING)
    space.reason("FGAModel", "m", "TestsFailed")
    space.openfga.delete(space.store_id, "user:app viewer doc:2")
    space.until("FGAModel", "m", lambda m: "stranded" not in m["status"])


def test_many_failing_grants_do_not_starve_a_revocation(space, proxy):
    start(space, GUARDED, t=["team:gone#member viewer doc:1"])
    proxy.fail(Fault(status=500), lambda call: call.is_tuple_write and b"user:long" in call.body)
    space.tuples("t", *each(40, "user:long{} viewer doc:2"))
    space.holds()
    proxy.heal()
