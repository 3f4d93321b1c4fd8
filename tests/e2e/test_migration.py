"""`applicationTuples: Migrate`, and the worked example of docs/renames.md."""

import json
import random
import re
import signal
import threading
import time
from pathlib import Path

import pytest
import yaml

from testbed.openfga import running_openfga, tuple_key
from testbed.processes import wait_for
from testbed.proxy import Fault
from tests.e2e.space import entry
from tests.e2e.test_gate import dsl, gate, manifest

PAGE = (Path(__file__).parents[2] / "docs" / "renames.md").read_text()
OLD = dsl(
    team="member: [user]",
    doc="viewer: [user, user with limit, user:*, team#member]; blocked: [user];"
    " can_view: viewer but not blocked",
)
OLD += "condition limit(used: int, max: int) {used < max}\n"
RENAMES = [{"from": "doc#viewer", "to": "doc#reader"}, {"from": "doc#blocked", "to": "doc#banned"}]
ANNE, BOB, EVE = "user:anne viewer doc:1", "user:bob viewer doc:1", "user:eve blocked doc:1"


def new(text):
    return text.replace("viewer", "reader").replace("blocked", "banned")


def both(*tuples):
    return [*tuples, *map(new, tuples)]


def set_up(space, *tuples, **store):
    space.store(**store)
    space.model(dsl=OLD)
    space.old_id = space.ready("FGAModel", "m")["modelId"]
    space.openfga.write(space.store_id, *tuples)
    return space


def rename(space, **spec):
    space.model(**{"dsl": new(OLD), "renames": RENAMES, "applicationTuples": "Migrate"} | spec)


def old_pod(space, part, spelled):
    options = {"on_duplicate" if part == "writes" else "on_missing": "ignore"}
    keys = {"tuple_keys": [tuple_key(spelled)], **options}
    request = {"authorization_model_id": space.old_id, part: keys}
    space.openfga.post(f"/stores/{space.store_id}/write", request)


def end_the_drain(space):
    space.patch("FGAModel", "m", spec={"drainPeriod": "0s"})
    ended(space)


def ended(space):
    space.until("FGAStore", "s", lambda store: "migration" not in store["status"])
    space.until("FGAModel", "m", lambda model: "migration" not in model["status"])


def test_the_worked_example(space):
    example = re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1]
    spec, example = (
        yaml.safe_load(example)["spec"],
        example.replace("Ref: {name: docs", "Ref: {name: s"),
    )
    space.store()
    space.model("docs", dsl=spec["dsl"].replace("writer", "editor"), publish=spec["publish"])
    space.old_id = space.ready("FGAModel", "docs")["modelId"]
    space.openfga.write(space.store_id, "user:anne editor doc:1", "user:bob editor doc:1")

    printed = space.command("plan", "-f", "-", stdin=example).stdout
    documented = re.search(r"\$ fgaops plan .*?\n.*?\n(.*?)```", PAGE, re.DOTALL)[1]
    assert printed.split("\n", 1)[1] == documented

    space.apply_and_wait(example, "--server-side", "--force-conflicts")
    shown = space.kubectl("get", "fgamodel", "docs", "-o", "jsonpath={.status.migration}").stdout
    assert f"\n{shown}\n" in PAGE
    assert space.openfga.check(space.store_id, "user:bob can_edit doc:1")
    old_pod(space, "deletes", "user:bob editor doc:1")
    space.openfga.write(space.store_id, "user:carol writer doc:1")
    space.holds(*(f"user:{u} {r} doc:1" for u in ("anne", "carol") for r in ("editor", "writer")))
    space.patch("FGAModel", "docs", spec={"drainPeriod": "0s"})
    space.holds("user:anne writer doc:1", "user:carol writer doc:1")


def test_blocks_go_first_and_each_tuple_is_in_the_audit_log(lone, start_operator):
    operator = start_operator("--audit-log")
    plain = [BOB, "user:* viewer doc:2", "team:a#member viewer doc:1", EVE]
    set_up(lone, entry(ANNE, max=3), *plain)
    rename(lone)
    assert "stranded" not in lone.ready("FGAModel", "m", "Mirroring")
    stored = lone.stored()
    assert (set(stored), stored[new(ANNE)]) == (set(both(ANNE, *plain)), stored[ANNE])
    assert lone.openfga.changes(lone.store_id)[5]["tuple_key"]["relation"] == "banned"
    end_the_drain(lone)
    lone.holds(*map(new, [ANNE, *plain]))
    lines = (json.loads(s) for s in operator.log.read_text().splitlines() if '"migrated"' in s)
    told = [(e["action"], f"{e['user']} {e['relation']} {e['object']}") for e in lines]
    assert sorted(told) == sorted(
        pair for t in (ANNE, *plain) for pair in (("granted", new(t)), ("revoked", t))
    )
    assert operator.metric("fgaops_tuples_migrated_total", action="deleted") == 5


def test_what_the_new_model_cannot_take_is_named_and_stays(space):
    set_up(space, entry(ANNE, max=3), BOB)
    narrower = new(OLD).replace("user with limit, ", "")
    rename(space, dsl=narrower, breakingChanges="Block")
    space.reason("FGAModel", "m", "BreakingChange", f"1 stored tuple: {ANNE} with limit")
    assert set(space.stored()) == {ANNE, BOB}
    rename(space, dsl=narrower, drainPeriod="0s")
    space.holds(ANNE, new(BOB))
    ended(space)
    assert space.ready("FGAModel", "m", ANNE)["stranded"]["count"] == 1
    wait_for(lambda: any("without a twin" in text for text in space.events("TuplesStranded")))


def test_without_the_feed_it_does_not_switch_and_revocations_go_on(space, proxy):
    set_up(space, ANNE, server={"url": proxy.url}).tuples("t", "user:x member team:a")
    space.ready("FGATuple", "t")
    proxy.fail(Fault(status=403, body="{}"), lambda call: call.path.endswith("/changes"))
    rename(space)
    assert space.reason("FGAModel", "m", "MigrationFailing")["modelId"] == space.old_id
    space.delete("FGATuple", "t")
    assert set(space.stored()) == {ANNE}
    proxy.heal()
    space.ready("FGAModel", "m", "Mirroring")
    proxy.fail(Fault(status=403, body="{}"), lambda call: call.path.endswith("/changes"))
    space.reason("FGAModel", "m", "MigrationFailing", "do not reach the other form")
    old_pod(space, "deletes", ANNE)
    proxy.heal()
    space.holds()
    space.ready("FGAModel", "m")


def test_a_revert_before_the_switch_removes_the_copies(space, proxy):
    set_up(space, ANNE, EVE, server={"url": proxy.url})
    proxy.fail(Fault(status=500), lambda call: call.is_tuple_write and b"reader" in call.body)
    rename(space)
    space.holds(ANNE, EVE, new(EVE))
    space.model(dsl=OLD)
    space.holds(ANNE, EVE)
    ended(space)
    wait_for(lambda: "banned" not in str(space.openfga.models(space.store_id)[0]))


def test_a_merge_is_refused(space):
    set_up(space, ANNE)
    merged = dsl(team="member: [user]", doc="blocked: [user]")
    rename(space, dsl=merged, renames=[{"from": "doc#viewer", "to": "doc#blocked"}])
    space.reason("FGAModel", "m", "InvalidSpec", "cannot merge or split", "doc#viewer@user to")


def test_the_impact_of_a_migration_is_nil(space):
    set_up(space, ANNE, "user:* viewer doc:1", EVE)
    spec = {"dsl": new(OLD), "renames": RENAMES}
    text = manifest("FGAModel", "m", **spec, applicationTuples="Migrate")
    assert gate(space, text, "gained,lost")[0] == 1
    assert gate(space, manifest("FGAModel", "m", **spec), "lost")[0] == 3


@pytest.mark.parametrize("datastore", ["postgres", "memory"])
def test_kills_lose_no_change_of_a_busy_application(lone, start_operator, stack, datastore):
    if datastore == "memory":  # it pages by offset, so a deletion moves the rows
        lone.openfga = stack.enter_context(running_openfga())
    operator, dice = start_operator(), random.Random(1)
    wanted = [f"user:u{n} viewer doc:{n}" for n in range(2000)]
    store_id, stop = set_up(lone, *wanted).store_id, threading.Event()

    def application():
        while not stop.wait(0.01):
            request = {"authorization_model_id": lone.old_id}
            request["deletes"] = {"tuple_keys": [tuple_key(wanted.pop(dice.randrange(300)))]}
            wanted.append(f"user:n{time.monotonic_ns()} viewer doc:1")
            request["writes"] = {"tuple_keys": [tuple_key(wanted[-1])]}
            lone.openfga.post(f"/stores/{store_id}/write", request)

    def kill_after(action):
        wait_for(lambda: operator.metric("fgaops_tuples_migrated_total", action=action))
        operator.popen.send_signal(signal.SIGKILL)
        return start_operator()

    (thread := threading.Thread(target=application)).start()
    try:
        rename(lone)
        operator = kill_after("written")
        lone.ready("FGAModel", "m", "Mirroring")
    finally:
        stop.set()
        thread.join()
    lone.holds(*both(*wanted))
    operator.stop()
    old_pod(lone, "deletes", wanted.pop(0))
    lone.openfga.delete(store_id, new(wanted.pop(0)))
    lone.patch("FGAModel", "m", spec={"drainPeriod": "0s"})
    operator = start_operator()
    # It first reads each pair again that the feed has after the recorded place.
    wait_for(lambda: operator.metric("fgaops_tuples_migrated_total", action="deleted") > 2, 120)
    kill_after("deleted")
    ended(lone)
    lone.holds(*map(new, wanted))


def test_a_commit_that_lands_behind_the_reader_is_found(space, postgres):
    set_up(space, ANNE, BOB)
    rename(space)
    space.ready("FGAModel", "m", "Mirroring")
    old_pod(space, "deletes", BOB)
    space.holds(*both(ANNE))
    where, sql = f"store = '{space.store_id}'", postgres.sql
    # Anne's revocation, with a ULID just before the feed's last.
    sql(
        space.openfga.database,
        f"DELETE FROM tuple WHERE {where} AND relation = 'viewer';"
        " INSERT INTO changelog (store, object_type, object_id, relation, _user, operation, ulid,"
        " inserted_at) SELECT store, 'doc', '1', 'viewer', 'user:anne', 1,"
        f" left(ulid, 10) || repeat('0', 16), now() FROM changelog WHERE {where}"
        " ORDER BY ulid DESC LIMIT 1",
    )
    space.holds()
