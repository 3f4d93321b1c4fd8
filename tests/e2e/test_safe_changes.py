"""On the way from one declared state to the next, nobody is allowed what both deny."""

import time

import pytest

from testbed.processes import wait_for
from testbed.proxy import DOWN, Fault
from tests.e2e.observer import always, ever, observing, writes
from tests.e2e.space import entries, entry
from tests.e2e.test_commands import manifest

GUARDED = """\
model
  schema 1.1
type user
type team
  relations
    define member: [user]
type folder
  relations
    define viewer: [user, team#member]
    define cleared: [user, user:*]
type doc
  relations
    define parent: [folder]
    define editor: [user]
    define viewer: [user, user:*, team#member] or editor or viewer from parent
    define cleared: [user, user:*] or cleared from parent
    define blocked: [user, user with limit, team#member]
    define can_view: (viewer and cleared) but not blocked
condition limit(used: int, max: int) {
  used < max
}
"""
EVERYONE = ("user:* viewer doc:1", "user:* cleared doc:1")
BAN = "user:eve blocked doc:1"
EVE = "user:eve can_view doc:1"


@pytest.fixture
def space(space, proxy):
    space.store(server={"url": proxy.url})
    space.model(dsl=GUARDED)
    space.ready("FGAModel", "m")
    return space


def declare(space, *tuples, name="t"):
    space.tuples(name, *tuples)
    space.ready("FGATuple", name)


def each(count, *patterns):
    return [pattern.format(n) for pattern in patterns for n in range(count)]


def test_users_who_come_and_go_with_their_blocks_are_never_let_in(space, proxy):
    with observing(space, proxy, each(150, "user:{} can_view doc:1")) as seen:
        declare(space, *each(150, "user:{} viewer doc:1", "user:{} blocked doc:1"), EVERYONE[1])
        proxy.calls.clear()
        proxy.fail(DOWN, lambda call: call.is_tuple_write and len(writes(proxy)) > 1)
        space.delete("FGATuple", "t", wait=False)
        space.reason("FGATuple", "t", "ServerUnavailable")
        proxy.heal()
        space.gone("FGATuple", "t")
    assert (ever(seen), space.stored()) == (set(), {})


TEAMS = ("team:a#member viewer doc:1", "team:b#member viewer doc:1", EVERYONE[1])
FOLDERS = [f"user:a {relation} folder:{f}" for relation in ("viewer", "cleared") for f in "ab"]


@pytest.mark.parametrize(
    ("fixed", "old", "new", "question"),
    [
        (TEAMS, "user:{} member team:a", "user:{} member team:b", "user:{} can_view doc:1"),
        (TEAMS, "user:{} viewer doc:1", "user:{} editor doc:1", "user:{} can_view doc:1"),
        (FOLDERS, "folder:a parent doc:{}", "folder:b parent doc:{}", "user:a can_view doc:{}"),
    ],
    ids=["team", "relation", "folder"],
)
def test_a_thousand_move_with_no_gap(space, proxy, fixed, old, new, question):
    declare(space, *fixed, *each(1000, old))
    questions = each(1000, question)[::29]
    with observing(space, proxy, questions) as seen:
        declare(space, *fixed, *each(1000, new))
    assert always(seen) == set(questions)
    assert len(seen) >= 20


def test_direct_grants_give_way_to_a_team_with_no_gap(space, proxy):
    declare(space, EVERYONE[1], *each(200, "user:{} viewer doc:1"))
    questions = each(200, "user:{} can_view doc:1")[::5]
    with observing(space, proxy, questions) as seen:
        declare(space, *TEAMS, *each(200, "user:{} member team:a"))
    assert always(seen) == set(questions)


def test_a_grant_waits_for_a_revocation_in_another_resource(space, proxy):
    declare(space, "user:eve viewer doc:1", name="x")
    with observing(space, proxy, [EVE]) as seen:
        space.tuples("x")
        declare(space, "user:eve cleared doc:1", name="y")
        space.holds("user:eve cleared doc:1")
    assert ever(seen) == set()


def test_a_small_change_is_one_transaction_and_then_the_lift(space, proxy):
    declare(space, BAN, "user:a viewer doc:1")
    proxy.calls.clear()
    declare(space, "user:b blocked doc:1", "team:a#member viewer doc:1")
    assert [
        [len(write.get(part, {}).get("tuple_keys", ())) for part in ("writes", "deletes")]
        for write in writes(proxy)
    ] == [[2, 1], [0, 1]]


def test_blocks_wait_longer_than_grants_on_deletion_too(lone, start_operator):
    start_operator("--lift-window=600")
    lone.store()
    lone.model(dsl=GUARDED)
    declare(lone, "team:banned#member blocked doc:1", "team:a#member viewer doc:1", name="teams")
    declare(lone, BAN, "user:eve member team:banned", "user:a member team:a", EVERYONE[0])
    lone.delete("FGATuple", "t", wait=False)
    lone.reason("FGATuple", "t", "Progressing", "waiting to lift 2 blocks")
    assert {item for item in lone.stored() if item.startswith("user:")} == {
        BAN,
        "user:eve member team:banned",
    }


def test_a_renamed_ban_list_may_come_later_than_a_renamed_grant(space, proxy):
    declare(space, *EVERYONE, name="open")
    declare(space, BAN, name="old")
    with observing(space, proxy, [EVE]) as seen:
        space.delete("FGATuple", "old", wait=False)
        time.sleep(0.8)
        declare(space, BAN, name="new")
        space.gone("FGATuple", "old")
    assert ever(seen) == set()


def test_a_resource_with_a_bad_tuple_writes_its_blocks_and_lifts_none(space):
    declare(space, BAN, "user:leaver viewer doc:1")
    space.tuples("t", "user:new blocked doc:1", "user:new viewer doc:1", "user:eve blokced doc:1")
    space.reason("FGATuple", "t", "TupleInvalid", "blokced")
    declare(space, "user:clock blocked doc:2", name="clock")
    space.delete("FGATuple", "clock")  # by now a lift would have happened
    assert space.stored().keys() == {BAN, "user:new blocked doc:1"}
    declare(space, "user:new blocked doc:1")
    assert space.stored().keys() == {"user:new blocked doc:1"}


def test_a_block_that_cannot_be_written_holds_back_only_what_it_would_stop(space, proxy):
    proxy.fail(Fault(status=500), lambda call: call.is_tuple_write and b'"blocked"' in call.body)
    space.tuples("t", BAN, "user:eve viewer doc:1", "user:a viewer doc:1")
    space.reason("FGATuple", "t", "ServerUnavailable", BAN)
    declare(space, "user:b viewer doc:1", name="neighbour")
    assert space.stored().keys() == {"user:a viewer doc:1", "user:b viewer doc:1"}
    proxy.heal()
    space.ready("FGATuple", "t")


def test_a_failing_tuple_is_isolated_from_a_neighbours_revocation(space, proxy):
    declare(space, "user:leaver viewer doc:1", name="neighbour")
    proxy.fail(Fault(status=500), lambda call: call.is_tuple_write and b"user:long" in call.body)
    space.patch("FGAStore", "s", spec={"suspend": True})
    space.reason("FGAStore", "s", "Suspended")
    space.tuples("neighbour")
    space.tuples("t", "user:long viewer doc:1", "user:short viewer doc:1")
    space.patch("FGAStore", "s", spec={"suspend": False})
    space.ready("FGATuple", "neighbour")
    space.reason("FGATuple", "t", "ServerUnavailable", "user:long viewer doc:1", "500")
    assert space.stored().keys() == {"user:short viewer doc:1"}


def test_a_steady_stream_of_revocations_starves_no_grant(space):
    members = each(400, "team:{}#member viewer doc:1")
    declare(space, *members, name="stream")
    space.tuples("stream", *members[1:])
    space.tuples("t", "user:a cleared doc:1")

    def revoke_one_more():
        members.pop()
        space.tuples("stream", *members[1:])
        return "user:a cleared doc:1" in space.stored()

    wait_for(revoke_one_more)
    assert len(members) > 1


def test_plan_says_what_cannot_be_made_safe(space):
    def unsafe(*tuples, dsl=GUARDED):
        change = manifest("FGAModel", "m", dsl=dsl) + manifest(
            "FGATuple", "t", tuples=entries(*tuples)
        )
        report = space.fgaops("plan", "-f", "-", stdin=change).stdout
        return [line for line in report.splitlines() if line.startswith("! unsafe")]

    declare(space, entry(BAN, max=1))
    assert unsafe(entry(BAN, max=1), *each(200, "user:{} viewer doc:1")) == []
    [replaced] = unsafe(entry(BAN, max=2))
    assert f"{BAN}: this block is absent for a moment" in replaced
    two_edged = GUARDED.replace("but not blocked", "but not (blocked or cleared from parent)")
    [both] = unsafe(*each(101, "folder:a parent doc:{}", "user:{} cleared folder:a"), dsl=two_edged)
    assert "doc#parent, folder#cleared can both grant and block" in both
