"""All FGATuples of one store, reconciled together."""

import asyncio
import math
import time
from functools import partial

from fgaops.concurrency import for_each
from fgaops.connections.effects import Effects
from fgaops.openfga.store import Store
from fgaops.planning.changes import Change
from fgaops.planning.delegation import delegated_scopes
from fgaops.planning.desired import is_retained
from fgaops.planning.observation import state_observed
from fgaops.planning.owners import Owner
from fgaops.planning.planner import Planner
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.status import StatusWriter
from fgaops.reconcile.successors import Succession
from fgaops.reconcile.tuples.batch import Batch
from fgaops.reconcile.tuples.contest import CONTESTED, Contest
from fgaops.reconcile.tuples.former import leave_former_stores
from fgaops.reconcile.tuples.intake import Intake
from fgaops.reconcile.tuples.outage import wait_for_store
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, Records
from fgaops.reconcile.tuples.retained import Retained
from fgaops.reconcile.tuples.revocations import Revocations
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import counted
from fgaops.resources.names import Kind, Ref

_TUPLES_BETWEEN_RESTS = 2000
_EFFECTS_SECONDS = 0.25  # a neighbour's revocation may be waiting
_SUCCESSOR_POLL_SECONDS = 0.1


class TupleReconciler:
    def __init__(self, status: StatusWriter, planner: Planner, store: Ref) -> None:
        self.has_more = False
        """Something is due that the last pass did not get to."""
        self._context = status.context
        self._backlog = status.backlog
        self._planner = planner
        self._snapshot = planner.snapshot
        self._store = store
        self._records = Records(status, self._snapshot, planner.brake)
        self._intake = Intake(status, self._snapshot, store)
        self._retained = Retained(self._records, store)
        self._revocations = Revocations(status, planner, store)
        self._contest = Contest()
        self._succession = Succession(status.context, store)
        self._effects: Effects | None = None
        self._taken: dict[str, None] = {}
        self._interrupted: set[str] = set()
        """Owners that an earlier process left in the middle of a change."""

    def rebind(self, binding: Binding) -> None:
        cache = self._context.cache
        self._intake.delegated = delegated_scopes(cache.get(Kind.STORE, self._store))
        store_id = binding.store.id if binding.store else None
        self._snapshot.rebind(store_id, binding.problem, is_observed=binding.is_observed)
        if binding.store:
            self._revocations.load()
        self._effects = Effects(binding.store) if binding.store else None
        self._backlog.add_all(cache.in_store(Kind.TUPLE, self._store))

    async def take_in(self) -> list[Owner]:
        """Returns the owners of which there is news."""
        taken = await self._intake.take_in()
        retained = [owner for owner in taken if is_retained(owner.resource)]
        await for_each(
            [o for o in retained if not o.tenant], self._retained.release, PARALLEL_RECORDS
        )
        for owner in (owner for owner in retained if owner.tenant):  # all are on one status
            await self._retained.release(owner)
        if self._snapshot.is_observed:
            deleted = [o for o in taken if o.resource.deleting and self._snapshot.owners.get(o.uid)]
            await for_each(deleted, self._leave_behind, PARALLEL_RECORDS)
        else:
            await self._retained.review(self._intake.delegated)
        for owner in (owner for owner in taken if owner.is_requested):
            self._contest.forget({*owner.inventory, *self._snapshot.failures})
            self._snapshot.failures.clear()
        self._interrupted.update(
            owner.uid
            for owner in taken
            if owner.inventory.pending and owner.uid not in self._planner.verdicts
        )
        self._taken |= dict.fromkeys(owner.uid for owner in taken)
        return taken

    async def catch_up(self) -> None:
        tuples = 0
        for count in self._planner.catch_up(time.monotonic()):
            if (tuples := tuples + count + 10) > _TUPLES_BETWEEN_RESTS:
                tuples = 0
                await asyncio.sleep(0)

    async def wait(self, binding: Binding) -> list[Owner]:
        """For a store that cannot be reached. Returns the owners that were told so."""
        owners, self.has_more = self._take_news(), False
        await for_each(owners, partial(wait_for_store, self._records, binding), PARALLEL_RECORDS)
        return owners

    async def observe(self, store: Store) -> None:
        """Read what the plan's order depends on."""
        await self._observe_interrupted(store)
        await self.catch_up()
        matters = self._planner.diffs or self._snapshot.effects
        if self._effects and matters and self._snapshot.models.rules.has_ambiguous_forms:
            rules, planner = self._snapshot.models.rules, self._planner
            effects = await self._effects.observe(
                rules, planner.wanted(), planner.faulty(), _EFFECTS_SECONDS
            )
            if effects != self._snapshot.effects:
                self._snapshot.note_effects(effects, self._planner.diffs)
                await self.catch_up()

    async def report_differences(self) -> None:
        """In place of `write`, for a store that is only observed."""
        self._taken, self.has_more = {}, False
        await self._revocations.stand_down()

        async def report(owner: Owner) -> None:
            if state := state_observed(self._planner, owner):
                await self._records.record(owner, state, owner.inventory)

        owners = map(self._snapshot.owners.get, self._planner.take_unreported())
        await for_each(list(filter(None, owners)), report, PARALLEL_RECORDS)

    async def write(self, store: Store) -> list[Change]:
        """Returns the changes that were made."""
        snapshot, planner = self._snapshot, self._planner
        moving = [o for o in self._take_news() if snapshot.is_elsewhere(o) and not o.is_paused]
        await leave_former_stores(self._records, self._store, store, moving)
        if self._awaits_successors():
            self.has_more = False
            return []
        await self.catch_up()
        now = time.monotonic()
        await self._revocations.weigh(now)
        self._back_off(now)
        await self.catch_up()

        if not (planner.diffs or planner.depth):  # at rest, the model's rules may stay packed
            self.has_more = False
            return []
        plan = planner.plan(now, store.client.write_limit)
        newest = snapshot.models.newest
        writes = Writes(
            store, snapshot.models.rules, plan.unfinished, newest and newest.id, snapshot.failures
        )
        batch = Batch(self._records, planner, plan, writes, self._revocations)
        await batch.run()
        self._contest.note(writes.done, now)
        if self._effects and any(change.is_shared for change in writes.done):
            self._effects.forget()

        await self.catch_up()
        for uid in set(batch.ready) - planner.diffs.keys():
            planner.reported(uid)
        self._come_back(has_more=bool(writes.done) and not plan.is_whole, since=plan.made_at)
        return writes.done

    def _awaits_successors(self) -> bool:
        """While the store's next FGAStore takes tuples over, none is revoked; but not for long."""
        snapshot = self._snapshot
        inherited, is_over = self._succession.look(time.monotonic())
        snapshot.concern(snapshot.owners.sharing(inherited ^ set(snapshot.inherited)))
        snapshot.inherited = inherited
        if is_over:
            return False
        self._backlog.add_later(Kind.STORE, self._store, _SUCCESSOR_POLL_SECONDS)
        return True

    def _back_off(self, now: float) -> None:
        snapshot = self._snapshot
        pauses = self._contest.pauses(self._planner.outstanding(), now)
        new = pauses.keys() - snapshot.failures.keys()
        snapshot.concern(
            change.owner
            for change in (self._planner.outstanding() if new else ())
            if change.key in new
        )
        # What Git asks for never waits for a contest.
        for key in [k for k, failure in snapshot.failures.items() if failure.state is CONTESTED]:
            del snapshot.failures[key]
        snapshot.failures.update(pauses)

    async def _leave_behind(self, owner: Owner) -> None:
        if owner.inventory:
            message = (
                f"left {counted(len(owner.inventory), 'tuple')}, as the store is only observed"
            )
            self._context.events.post_left_behind(owner.resource, message)
        await self._records.release(owner)

    def _come_back(self, *, has_more: bool, since: float) -> None:
        now, wake_at = time.monotonic(), self._planner.wake_at(since)
        self.has_more = has_more or wake_at <= now
        if now < wake_at < math.inf:
            self._backlog.add_later(Kind.STORE, self._store, wake_at - now)

    def _take_news(self) -> list[Owner]:
        """With those that are gone, of which no watch brings news."""
        owners, uids, self._taken = self._snapshot.owners, self._taken, {}
        found = filter(None, map(owners.get, {**uids, **dict.fromkeys(self._snapshot.gone)}))
        return [owner for owner in found if owner.uid not in self._snapshot.resting]

    async def _observe_interrupted(self, store: Store) -> None:
        """A pending tuple may still be there with its old condition, which the inventory forgot."""
        snapshot, model = self._snapshot, self._snapshot.models.default
        for owner in filter(None, map(snapshot.owners.get, self._interrupted)):
            if model and model.model.conditions and not snapshot.is_elsewhere(owner):
                stored = await store.look_up(owner.inventory.pending & owner.declared.keys())
                snapshot.note_drift({k: True for k, c in stored.items() if c != owner.declared[k]})
        self._interrupted.clear()
