"""All FGATuples of one store, reconciled together."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial

from fgaops.concurrency import for_each
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store, StoredModel
from fgaops.reconcile.model.models import Models
from fgaops.reconcile.sources import size_with_sources
from fgaops.reconcile.store.binding import Binding
from fgaops.reconcile.tuples import intake
from fgaops.reconcile.tuples.apply import Batch
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.drift import Drift
from fgaops.reconcile.tuples.former import leave_former_stores
from fgaops.reconcile.tuples.intent import is_retained
from fgaops.reconcile.tuples.judge import model_fault, own_fault
from fgaops.reconcile.tuples.outage import wait_for_store
from fgaops.reconcile.tuples.plan import Plan, plan_for, with_affected
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, Records
from fgaops.reconcile.tuples.scope import Scope, delegated_scopes
from fgaops.resources.conditions import Reason, ready_condition
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

# A pass takes this much and then starts anew, so an urgent edit never waits for a whole load.
_CLAIMS_PER_PASS = 500
_TUPLES_PER_PASS = 10_000
_READ_IN_PLACE_BYTES = 200_000
_BULK_WRITE = 1000
_CURED_BY_A_MODEL = (Reason.MODEL_NOT_READY, Reason.TUPLE_INVALID)


class TupleReconciler:
    def __init__(self, records: Records, models: Models, store: Ref) -> None:
        self.drift: Drift | None = None
        self.loading_at = float("-inf")
        self._records = records
        self._context = records.context
        self._backlog = records.backlog
        self._ledger = records.ledger
        self._models = models
        self._store = store
        self._delegated: dict[str, Scope] = {}
        self._unjudged: set[Ref] = set()
        self._urgent: dict[Ref, None] = {}
        self._queued: dict[Ref, None] = {}
        self._model_ids: dict[str | None, str | None] = {}

    @property
    def queued(self) -> int:
        return len(self._urgent) + len(self._queued)

    @property
    def awaits_foreign_model(self) -> bool:
        """No watch tells of a model that no FGAModel writes."""
        reasons = (claim.hold_up.reason for claim in self._ledger.claims if claim.hold_up)
        return self._models.follows_latest and any(
            reason in _CURED_BY_A_MODEL for reason in reasons
        )

    def rebind(self, binding: Binding) -> None:
        cache = self._context.cache
        self._delegated = delegated_scopes(cache.get(Kind.STORE, self._store))
        self._backlog.add_all(cache.in_store(Kind.TUPLE, self._store))
        if store := binding.writable:
            if self.drift is None or self.drift.store != store:
                self.drift = Drift(self._records, store)
            self.drift.verify_soon()

    async def take_in(self, binding: Binding) -> None:
        """Read every changed resource, so that no plan is made on a part of the claims."""
        for ref in self._backlog.take(Kind.TUPLE):
            resource, claim = self._context.cache.get(Kind.TUPLE, ref), self._ledger.get(ref)
            if not (resource and resource.store == self._store and _is_alive(resource)):
                if claim:
                    self._records.drop(claim)
                continue
            if claim is None or not intake.is_current(claim, resource, self._context.cache):
                claim = await self._read(resource, claim)
            claim.resource = resource
            claim.scope = intake.scope_of(resource, self._delegated)
            claim.store_id = binding.store.id if binding.store else claim.held.store_id
            self._unjudged.add(ref)
            (self._urgent if claim.held else self._queued)[ref] = None
            if resource.has_new_request and self.drift:
                claim.refused = None
                self.drift.suspects.update(claim.held.applied)

    async def reconcile(self, binding: Binding) -> None:
        if binding.store is None:
            await self._wait(binding)
            return
        try:
            models_changed = await self._judge(binding)
        except OpenFGAError as error:
            for claim in await self._wait(Binding(obstacle=error.state, cause=error.reason)):
                self._backlog.retry(claim.resource, error.retry_after)
            return
        if self.drift and binding.writable:
            await self.drift.repair()
        claims = await self._without_retained(list(self._next_claims()))
        try:
            await self._apply(binding.store, claims, new_model=models_changed)
        except BaseException:
            self._backlog.add_all(claim.resource for claim in claims)
            raise

    async def _wait(self, binding: Binding) -> list[Claim]:
        claims = await self._without_retained(list(self._next_claims()))
        await for_each(claims, partial(wait_for_store, self._records, binding), PARALLEL_RECORDS)
        return claims

    async def _read(self, resource: Resource, old: Claim | None) -> Claim:
        cache = self._context.cache
        if size_with_sources(cache, resource) > _READ_IN_PLACE_BYTES:
            claim = await asyncio.to_thread(intake.read_claim, resource, cache)
        else:
            claim = intake.read_claim(resource, cache)
            await asyncio.sleep(0)
        if old:
            self._backlog.add_all(rival.resource for rival in self._ledger.rivals(old))
            if old.is_frozen and self.drift:  # nobody watched over these meanwhile
                self.drift.suspects.update(claim.held.applied)
        intake.enter(self._ledger, claim)
        if len(claim.declared) - len(claim.held) >= _BULK_WRITE:
            self.loading_at = time.monotonic()
        if claim.held:
            self._models.reconsider_held()
        return claim

    async def _judge(self, binding: Binding) -> bool:
        """Decide which claims may grant. Returns whether a model that they use has changed."""
        claims = [claim for ref in self._unjudged if (claim := self._ledger.get(ref))]
        names = {*self._model_ids, *(claim.intent.model_name for claim in claims)}
        models = {name: await self._models.for_tuples(name) for name in names}
        ids = {name: model.id if model else None for name, model in models.items()}
        changed = {name for name, known in self._model_ids.items() if known != ids[name]}
        if changed:
            moved = [claim for claim in self._ledger.claims if claim.intent.model_name in changed]
            self._queued |= dict.fromkeys(claim.resource.ref for claim in moved)
            claims = list({*claims, *moved})
        for claim in claims:
            self._judge_one(claim, binding, models[claim.intent.model_name])
            if len(claim.declared) > _BULK_WRITE // 10:
                await asyncio.sleep(0)
        self._unjudged.clear()
        self._model_ids = ids
        return bool(changed)

    def _judge_one(self, claim: Claim, binding: Binding, model: StoredModel | None) -> None:
        model_id = model.id if model else None
        if claim.model_id != model_id:
            claim.model_id, claim.refused = model_id, None
        claim.hold_up = (
            own_fault(claim) or binding.obstacle or model_fault(claim, model and model.model)
        )

    def _next_claims(self) -> Iterator[Claim]:
        """Edits and deletions go before first writes."""
        claims = tuples = 0
        for queue in (self._urgent, self._queued):
            for ref in list(queue):
                if claims >= _CLAIMS_PER_PASS or tuples >= _TUPLES_PER_PASS:
                    return
                self._urgent.pop(ref, None)
                self._queued.pop(ref, None)
                if claim := self._ledger.get(ref):
                    claims, tuples = claims + 1, tuples + len(claim.declared) + len(claim.held)
                    yield claim

    async def _without_retained(self, claims: list[Claim]) -> list[Claim]:
        retained = {claim for claim in claims if is_retained(claim.resource)}
        await for_each(retained, self._records.release, PARALLEL_RECORDS)
        return [claim for claim in claims if claim not in retained]

    async def _apply(self, store: Store, claims: list[Claim], *, new_model: bool) -> None:
        moving = [claim for claim in claims if claim.holds_elsewhere and not claim.is_frozen]
        await leave_former_stores(self._records, store, moving)
        plans = (plan_for(claim, self._ledger) for claim in claims)
        due = [plan for plan in plans if self._is_due(plan, new_model=new_model)]
        batch = Batch(self._records, store)
        await batch.apply(list(filter(_can_proceed, with_affected(due, self._ledger))))
        progress = batch.writes.progress
        if len(progress.granted) + len(progress.revoked) > _BULK_WRITE:
            self.loading_at = time.monotonic()
        if progress.revoked:
            await self._models.note_revoked(progress.revoked)

    def _is_due(self, plan: Plan, *, new_model: bool) -> bool:
        """A revocation waits a moment: the same apply may bring the tuple's next owner."""
        claim, now = plan.claim, time.monotonic()
        resource = claim.resource
        newly_exclusive = claim.intent.exclusive and not resource.is_ready
        # After a rename in the model the old tuples are void, and access waits for the new ones.
        was_void = ready_condition(resource.status).get("reason") == Reason.TUPLE_INVALID
        is_urgent = plan.grants and (new_model or was_void)
        if (plan.revokes and not is_urgent) or newly_exclusive:
            claim.revoke_after = claim.revoke_after or now + self._context.tuning.move_window
            if now < claim.revoke_after:
                self._backlog.add_later(Kind.TUPLE, resource.ref, claim.revoke_after - now)
                return False
        claim.revoke_after = None
        return True


def _is_alive(resource: Resource) -> bool:
    return resource.is_protected or not resource.deleting


def _can_proceed(plan: Plan) -> bool:
    claim = plan.claim
    return not is_retained(claim.resource) and (claim.is_frozen or not claim.holds_elsewhere)
