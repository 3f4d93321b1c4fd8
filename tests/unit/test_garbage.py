"""What the operator no longer needs can go."""

import asyncio
import contextvars
import gc
import weakref
from unittest.mock import Mock

import pytest

from fgaops.cluster.cache import Cache
from fgaops.planning.candidate import candidate_of
from fgaops.reconcile.jobs import Job, PendingError
from fgaops.resources.conditions import NotReadyError, Reason, wrong
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Kind
from fgaops.runtime.garbage import Elders
from fgaops.runtime.watcher import Watcher


class Cycle:
    def __init__(self):
        self.itself = self


def test_an_old_cycle_is_collected_late_and_a_new_one_at_once():
    moments = iter([0, 1, 20, 20, 31, 32])
    elders, old = Elders(lambda: next(moments)), Cycle()

    def collect():
        elders("start", {"generation": 2})
        gc.collect()
        elders("stop", {"generation": 2})

    try:
        collect()
        old, new = weakref.ref(old), weakref.ref(Cycle())
        collect()
        assert (old() is None, new() is None) == (False, True)
        collect()
        assert old() is None
    finally:
        gc.unfreeze()


def test_a_refusal_does_not_keep_what_was_refused():
    trees = weakref.WeakSet()

    def parse():
        trees.add(tree := Cycle())
        raise ValueError(id(tree))

    async def judge():
        try:
            parse()
        except ValueError:
            raise NotReadyError(wrong(Reason.MODEL_INVALID, "no")) from None

    async def main():
        ended = asyncio.Event()
        job = Job(ended.set)
        with pytest.raises(PendingError):
            job.result("key", judge)
        await ended.wait()
        gc.collect()
        assert not trees
        with pytest.raises(NotReadyError):
            job.result("key", judge)

    asyncio.run(main())


def test_a_worker_inherits_nothing_from_the_event_that_starts_it():
    cache, inherited = Cache(), []
    cache.on_change = lambda _: inherited.append(dict(contextvars.copy_context()))
    watcher = Watcher(Mock(skew=Mock(seconds=0)), cache, [Kind.STORE], [], 60)
    event = {"type": "ADDED", "object": {"metadata": {"namespace": "n", "name": "s"}}}

    async def handle():
        contextvars.ContextVar("cause").set(event)
        await watcher._on_event(Kind.STORE, event)

    asyncio.run(handle())
    assert inherited == [{}]


def test_the_collector_runs_again_after_a_compile_that_fails():
    with pytest.raises(NotReadyError):
        candidate_of(ModelSpec.model_validate({"storeRef": {"name": "s"}, "dsl": "modl"}), {})
    assert gc.isenabled()
