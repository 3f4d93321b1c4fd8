"""Checks that what the planner keeps between plans is only a cache."""

from contextlib import contextmanager
from unittest import mock

from fgaops.planning.holds.causes import Hold
from fgaops.planning.planner import Planner
from tests.simulation.record import BrokenPromiseError


@contextmanager
def comparing_with_scratch(fail):
    refresh = Planner.refresh

    def compared(cached, observed, touched, now):
        yield from refresh(cached, observed, touched, now)
        fresh = Planner(cached.tuning)
        list(refresh(fresh, observed, [owner.uid for owner in observed.owners], now))
        fresh.withdrawals = cached.withdrawals
        seen = {(one.owner, one.key, one.is_write): one.since for one in cached.operations()}
        for one in fresh.operations():
            one.since = seen.get((one.owner, one.key, one.is_write), now)
        if difference := _facts(cached.plan(observed, now)) ^ _facts(fresh.plan(observed, now)):
            fail(BrokenPromiseError("a plan from scratch is the same", difference))

    with mock.patch.object(Planner, "refresh", compared):
        yield


def _facts(plan):
    def wait(operation):
        cause = plan.waits.causes.get(operation)
        return cause.words if isinstance(cause, Hold) else cause is not None

    facts = {(uid, fit.fault) for uid, fit in plan.desired.fits.items()}
    facts |= {(str(one), one.action, wait(one)) for one in plan.order.models}
    for one in plan.order.tuples:
        how = one.cause, one.effect, one.condition, one.model_id, one.needs, one.replaces
        facts.add((one.owner, one.key, one.is_write, *how, wait(one)))
    for uid, diff in plan.diffs.items():
        held = frozenset(diff.inventory.applied.items()), frozenset(diff.inventory.pending)
        facts.add((uid, *held, frozenset(diff.lost), diff.heir and diff.heir.uid))
    return facts
