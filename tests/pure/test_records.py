"""The records that planning keeps: owners by tuple, expiry, the brake's marks, stranded tuples."""

import random
from dataclasses import replace

import pytest

from fgaops.planning.desired.managed import Managed
from fgaops.planning.holds.brake import mark_of, recent_revocations, review
from fgaops.planning.observed.expiry import expired_in_words
from fgaops.planning.observed.state import Brake
from fgaops.planning.stranded import Stranded, in_words
from fgaops.resources.store import REVOCATION_WINDOW_SECONDS
from tests.e2e.space import entry
from tests.pure.making import DSL, LIMIT, MODEL, compiled, key, owner, owners_of, plan_of

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")


def at(second):
    return f"1970-01-01T00:00:{second:02}Z"


@pytest.mark.parametrize("seed", range(3))
def test_the_index_equals_a_search(seed):
    dice, owners, known = random.Random(seed), owners_of(), {}
    for _ in range(40):
        name = dice.choice("wxyz")
        if name in known and dice.random() < 0.3:
            owners.remove(known.pop(name).uid)
        else:
            declared, stored = (dice.sample([A, B, C], dice.randint(0, 2)) for _ in range(2))
            exclusive = [{"object": "doc:1", "relation": "viewer"}] * dice.randint(0, 1)
            metadata = {"creationTimestamp": str(-ord(name))[::-1]}
            known[name] = owner(
                name, *declared, stored=stored, exclusive=exclusive, metadata=metadata
            )
            owners.put(known[name])
        by_age = sorted(known.values(), key=lambda one: one.resource.age)
        found = {
            k: [o for o in by_age if k in o.declared or k in o.inventory]
            for k in map(key, (A, B, C))
        }
        assert {k: list(owners.of(k)) for k in found} == found
        assert owners.shared_count == sum(len(each) > 1 for each in found.values())
        assert owners.tuple_count == sum(map(bool, found.values()))
        assert set(owners.guarding(key(A))) == {o.uid for o in by_age if o.source.exclusive}
        assert [owners.is_undeclared(k) for k in found] == [not each for each in found.values()]


@pytest.mark.parametrize(
    ("tuples", "spec", "is_outgoing"),
    [
        ([A], {}, False),
        ([], {}, True),
        ([entry(A, max=1)], {}, True),
        ([], {"suspend": True}, False),
        ([entry(A, max=1)], {"suspend": True}, False),
    ],
)
def test_a_stored_tuple_is_outgoing(tuples, spec, is_outgoing):
    owners = owners_of(owner("a", *tuples, stored=[A], **spec))
    assert owners.outgoing({key(A): None, key(B): None}) == ({key(A)} if is_outgoing else set())


def test_the_earlier_of_two_times_counts():
    rows = entry(A) | {"expiresAt": at(10)}, entry(B) | {"expiresAt": at(30)}, C
    one = owner("a", *rows, expiresAt=at(20))
    assert one.expiry.times == {key(A): 10, key(B): 20, key(C): 20}
    assert [len(one.at(now).declared) for now in (9, 10, 19, 20)] == [3, 2, 2, 0]
    assert [one.at(now).expiry.next for now in (9, 10)] == [10, 20]


def test_a_time_is_an_expiry_only_if_it_was_read_beforehand():
    first = owner("a", A, stored=[A], expiresAt=at(10))
    record = {"expiries": first.expiry.pack(first.inventory)}
    unseen, seen = (
        owner("a", A, stored=[A], expiresAt=at(10), now=10, status=s) for s in ({}, record)
    )
    assert unseen.expiry.expired == seen.expiry.expired == {key(A)}
    assert (unseen.expiry.has_ended(key(A)), seen.expiry.has_ended(key(A))) == (False, True)


def test_a_row_that_has_gone_keeps_the_earlier_of_its_time_and_the_resources():
    first = owner(
        "a", entry(A) | {"expiresAt": at(10)}, entry(B) | {"expiresAt": at(30)}, C, stored=[A, B, C]
    )
    record = {"expiries": first.expiry.pack(first.inventory)}
    times = [
        owner("a", stored=[A, B, C], status=record, now=5, expiresAt=at(t)).expiry.times
        for t in (20, 5)
    ]
    assert times == [{key(A): 10, key(B): 20, key(C): 20}, {key(A): 10, key(B): 30}]


@pytest.mark.parametrize("record", ["x", "AAAA", "eJwzNODiAgAB0gB2"])
def test_a_record_of_other_tuples_is_ignored(record):
    assert owner("a", stored=[A], status={"expiries": record}).expiry.times == {}


def test_expired_tuples_in_words():
    assert [expired_in_words(frozenset(map(key, keys))) for keys in ([A], [B, A])] == [
        "1 tuple has expired: user:a viewer doc:1",
        "2 tuples have expired: user:a viewer doc:1; user:b viewer doc:1",
    ]


def recalled(mark, approved=""):
    """What a new process makes of the mark, for an FGATuple that has dropped A and B."""
    one = owner("a", C, stored=[A, B, C], status={"heldRevocations": mark})
    plan = plan_of(one, brake=Brake(0, approved=approved))
    brake, _ = review(plan.desired.observed, plan.order.tuples, lambda _: False, 0, 0)
    return [sorted(map(str, decided.get("a", ()))) for decided in (brake.held, brake.passed)]


def test_a_mark_tells_what_is_held_and_what_has_passed():
    brake = Brake(
        0, held={"a": frozenset([key(A)])}, passed={"a": frozenset([key(B)])}, approved="x"
    )
    inventory = owner("a", stored=[A, B, C]).inventory
    mark = mark_of("a", inventory, brake)
    assert recalled(mark, "x") == [[A], [B]]
    assert recalled(mark, "a later approval") == [[], [A, B]]
    assert recalled(mark.removesuffix(".x"), "x") == [[A], [B]]  # as an earlier release wrote it
    assert recalled(mark_of("a", inventory, replace(brake, held={})), "x") == [[], [B]]
    assert recalled("broken.x") == [[], []]
    assert mark_of("b", inventory, brake) is None


def test_a_mark_of_more_than_is_left_holds_nothing():
    brake = Brake(0, held={"a": frozenset([key(A), key(C)])})
    assert recalled(mark_of("a", owner("a", stored=[A, B, C]).inventory, brake)) == [[], []]


def test_revocations_count_for_the_length_of_the_window():
    assert recent_revocations({"400": 1, "401": 2}, 400 + REVOCATION_WINDOW_SECONDS) == {"401": 2}


PLAIN = compiled(DSL.replace("[user, user with limit, user:*, team#member]", "[user]"))
OLD, PUBLIC = key("user:a gone doc:1"), key("user:* viewer doc:1")


def test_stranded_tuples_follow_the_store():
    stranded = Stranded(
        PLAIN, MODEL, Managed(owners_of(owner("a", stored=["team:a#member viewer doc:1"])))
    )
    stranded.note_stored(
        {key(A): LIMIT, key(B): None, OLD: None, key("team:a#member viewer doc:1"): None}
    )
    told = [in_words(stranded.as_status(only_new=only_new)) for only_new in (False, True)]
    stranded.note_stored({key(A): None})
    stranded.note_deleted(OLD)
    told.append(in_words(stranded.as_status()))
    stranded.is_complete = True
    assert stranded.as_status() is None
    assert [text.split(", at the")[-1] for text in told] == [
        ' operator\'s --scan-limit): user:a gone doc:1; user:a viewer doc:1 with limit {"max":1}',
        ' operator\'s --scan-limit): user:a viewer doc:1 with limit {"max":1}',
        " operator's --scan-limit)",
    ]


def test_past_what_is_remembered_they_are_counted():
    held = "team:a#member viewer doc:1"
    stranded = Stranded(
        PLAIN, MODEL, Managed(owners_of(owner("a", stored=[held]))), is_complete=True
    )
    many = {key(f"user:{n} gone doc:1"): None for n in range(5002)}
    stranded.note_stored(many | {PUBLIC: None, key(A): LIMIT, key(held): None})
    stranded.note_stored({key("user:0 gone doc:1"): None})
    counts = [stranded.as_status(only_new=only_new)["count"] for only_new in (False, True)]
    for gone in (PUBLIC, key(B), key("user:5000 gone doc:1")):
        stranded.note_deleted(gone)
    counts += [stranded.as_status(only_new=only_new)["count"] for only_new in (False, True)]
    assert counts == [5004, 2, 5002, 1]
    assert in_words(stranded.as_status(only_new=True)) == "1 stored tuple"
    assert in_words(stranded.as_status()).endswith("user:1000 gone doc:1; and 4,997 more")


def test_a_deletion_that_the_feed_repeats_is_counted_once():
    held = "team:a#member viewer doc:held"
    stranded = Stranded(
        PLAIN, MODEL, Managed(owners_of(owner("a", stored=[held]))), is_complete=True
    )
    others = [f"team:a#member viewer doc:{number}" for number in range(5010)]
    stranded.note_stored(dict.fromkeys(map(key, [*others, held])))
    for _ in range(2):
        stranded.note_deleted(key(held))
    assert stranded.as_status()["count"] == 5010
