"""What cuts a long run of Writes short, and what gives way to it."""

import asyncio
from dataclasses import replace
from unittest.mock import MagicMock, Mock

from fgaops.cluster.cache import Cache
from fgaops.openfga.store import PAGE_SIZE, Change, FeedPage
from fgaops.planning.observed.expiry import record_of_gone
from fgaops.planning.status import PROGRESSING
from fgaops.planning.tuning import Tuning
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.observe.drift import DriftDetector
from fgaops.reconcile.observe.observer import BULK_TUPLES, Observer
from fgaops.reconcile.worker import Worker
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import REQUESTED_AT, Kind, Ref
from tests.pure.making import key, owner

A = "user:a viewer doc:1"
DELETING = {"deletionTimestamp": "2026-01-01T00:00:00Z"}


def test_a_deletion_is_urgent_until_its_resource_has_been_let_go():
    worker = Worker(Mock(cache=Cache(), tuning=Tuning()), Ref("n", "s"))
    deleted = owner("a", stored=[A], metadata=DELETING)
    worker.backlog.take(Kind.STORE)
    worker.note_change(deleted.resource)
    assert (worker.backlog.has_news, worker.backlog.may_be_urgent) == (True, False)
    worker.observer.put(deleted)
    worker.note_change(deleted.resource)
    assert worker.backlog.may_be_urgent


def test_a_regular_check_does_not_hide_an_edit():
    worker = Worker(Mock(cache=Cache(), tuning=Tuning()), Ref("n", "s"))
    worker.backlog.add(Kind.STORE, Ref("n", "s"))
    worker.check()
    assert worker.backlog.may_be_urgent


def test_a_new_status_is_planned_for_only_if_a_plan_reads_it():
    plain, emptied = owner("plain", A), owner("emptied", stored=[A])
    asked = owner("asked", A, metadata={"annotations": {REQUESTED_AT: "1"}})
    observer = Observer(1)
    for each in (plain, emptied, asked):
        observer.put(each)
    observer.take_touched()
    for each in (plain, replace(emptied, inventory=Inventory()), asked):
        observer.note_recorded(replace(each, resource=replace(each.resource)), PROGRESSING)
    assert list(observer.take_touched()) == ["emptied", "asked"]
    assert observer.owners["plain"].resource is not plain.resource


def test_a_status_that_lost_its_record_of_expired_tuples_is_planned_for():
    ended = {"expiresAt": "2026-01-01T00:00:00Z", "now": 2e9}
    settled = owner("a", A, status={"expiredDigest": record_of_gone([key(A)])}, **ended)
    observer = Observer(1)
    observer.put(settled)
    observer.take_touched()
    in_doubt = replace(settled, resource=owner("a", A, **ended).resource)
    assert (settled.needs_inspection, in_doubt.needs_inspection) == (False, True)
    observer.note_recorded(in_doubt, PROGRESSING)
    assert list(observer.take_touched()) == ["a"]


def test_the_feed_pauses_for_a_bulk_load_and_loses_no_last_word():
    deleted, restored = Change(key(A), False, None), Change(key(A), True, None)
    pages = [
        FeedPage([(deleted, "")] * PAGE_SIZE, "", "", "next"),
        FeedPage([(restored, "")], "next", "", "end"),
    ]

    async def feed(token, *_):
        for page in pages[bool(token) :]:
            yield page

    observer = Observer(1)
    observer.rebind(Binding(store=Mock(id="S")))
    observer.put(owner("a", A, stored=[A]))
    inspector = Mock(observer=observer, store=Mock(feed=feed))
    drift, seen = DriftDetector(MagicMock(context=Mock(tuning=Tuning())), inspector), []
    load = [Mock(key=number, replaces=False) for number in range(BULK_TUPLES + 1)]
    with observer.sending(load):
        asyncio.run(drift._follow_feed(seen))
    assert seen[-1] == deleted
    asyncio.run(drift._follow_feed(seen))
    assert seen[-1] == restored
