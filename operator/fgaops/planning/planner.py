"""Runs the five steps. What it keeps between plans is a cache, but for when each thing was seen."""

import math
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

from fgaops.language.tuples import Key, Tuples
from fgaops.planning.desired.fit import Fit, fit_of, takes_all_it_took
from fgaops.planning.desired.inference import Evidence
from fgaops.planning.desired.migration import is_unbridged, parked_by
from fgaops.planning.desired.models import Target, has_withdrawn, targets_of
from fgaops.planning.desired.renames import Renames, renames_of
from fgaops.planning.desired.tuples import Desired, wanted_by
from fgaops.planning.holds.causes import Hold, Holds
from fgaops.planning.holds.waits import Waits, waits_of
from fgaops.planning.holds.windows import Windows
from fgaops.planning.observed.models import Models
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import Observed
from fgaops.planning.operations.effects import Effects, effects_of
from fgaops.planning.operations.kinds import (
    Action,
    Cause,
    ModelOperation,
    Operation,
    TupleOperation,
)
from fgaops.planning.operations.models import model_operations
from fgaops.planning.operations.tuples import Diff, diff_of
from fgaops.planning.order import Narrowing, Order
from fgaops.planning.tuning import Tuning
from fgaops.resources.inventory import Inventory

# A pass takes this much and then starts anew, so an urgent edit never waits for a whole load.
_OWNERS_PER_PASS = 500
_OPERATIONS_PER_PASS = 10_000


@dataclass
class Plan:
    desired: Desired
    diffs: Mapping[str, Diff]
    """Of the owners that are not at rest."""
    order: Order
    waits: Waits

    def inventory_of(self, owner: Owner) -> Inventory:
        """As it should be recorded."""
        return self.diffs[owner.uid].inventory if owner.uid in self.diffs else owner.inventory

    def free(self, uid: str) -> list[TupleOperation]:
        operations, causes = self.diffs[uid].operations, self.waits.causes
        return [one for one in operations if one not in causes] if causes else operations

    @cached_property
    def free_model(self) -> ModelOperation | None:
        """One at a time, since each changes what "latest" means."""
        return next((one for one in self.order.models if one not in self.waits.causes), None)

    def batch(self, most_delegated: int = _OWNERS_PER_PASS) -> list[TupleOperation]:
        """The free operations that one pass takes: small revocations first, then edits."""

        def urgency(uid: str) -> tuple[int, int]:
            diff = self.diffs[uid]
            return (1, not diff.inventory.applied) if diff.is_plain else (0, len(diff.operations))

        batch, rest, size = dict[str, list[TupleOperation]](), dict[str, list[TupleOperation]](), 0
        # Each plan orders all of a rename's operations, so many passes would take quadratic time.
        most = math.inf if self.desired.renames else _OPERATIONS_PER_PASS
        for uid in sorted(self.diffs, key=urgency):
            is_full = len(batch) >= _OWNERS_PER_PASS or size >= most
            if is_full and self.diffs[uid].is_plain:
                break
            if not (operations := self.free(uid)):
                continue
            most_delegated -= bool(operations[0].tenant)
            if not (is_full or (operations[0].tenant and most_delegated < 0)):
                batch[uid], size = operations, size + len(operations)
            elif not self.diffs[uid].is_plain:
                rest[uid] = operations
        taken = list(chain.from_iterable(batch.values()))
        if rest:
            left = Narrowing(self.desired.observed.models.rules, chain(*rest.values()))
            batch |= rest if any(one.widens and left.before(one) for one in taken) else {}
        successors = map(self.order.successors.get, taken) if self.order.successors else ()
        heirs = {one.owner for one in successors if one} - batch.keys()
        return [*chain(*batch.values(), *map(self.free, sorted(heirs)))]

    @property
    def wake_at(self) -> float:
        """When a hold ends by itself."""
        ends = (cause.until for cause in self.waits.causes.values() if isinstance(cause, Hold))
        patient = (m for m in self.order.models if any(o.tenant for o in self.order.before(m)))
        horizons = filter(None, map(self.order.horizon_of, patient))
        return min((t for t in chain(ends, horizons) if t > self.order.now), default=math.inf)


@dataclass
class Planner:
    tuning: Tuning
    diffs: dict[str, Diff] = field(default_factory=dict)
    effects: Effects = field(default_factory=Effects)
    unreported: dict[str, None] = field(default_factory=dict)
    """Owners whose state may have changed. The caller takes them out."""
    withdrawals: dict[str, float] = field(default_factory=dict)
    _fits: dict[str, Fit] = field(default_factory=dict)
    _delicate: dict[str, None] = field(default_factory=dict)
    """Owners that even a model which only takes more can set in motion."""
    _wanted: dict[str, Tuples] = field(default_factory=dict)
    _leaving: dict[str, list[Key]] = field(default_factory=dict)
    _loners: set[str] = field(default_factory=set)
    _owners: dict[str, Owner] = field(default_factory=dict)
    """Each as it was when its diff was made, as are the next four."""
    _observed: Observed = field(default_factory=Observed)
    _targets: list[Target] = field(default_factory=list)
    _renames: Renames = field(default_factory=Renames)
    _shared_count: int = 0

    @property
    def seen(self) -> Container[str]:
        return self._owners

    @property
    def _faulty(self) -> Iterator[str]:
        return (uid for uid in self._delicate if self._fits[uid].fault)

    @property
    def lacks_a_model(self) -> bool:
        """No watch tells of a model that no FGAModel writes."""
        fits = () if self._observed.models.live else map(self._fits.__getitem__, self._faulty)
        return any(fit.model is None or fit.unfit for fit in fits)

    def operations(self) -> list[TupleOperation]:
        return list(chain.from_iterable(diff.operations for diff in self.diffs.values()))

    def windows(self, observed: Observed) -> Windows:
        return Windows(observed, self.tuning, [] if self._only_grants else self.operations())

    @property
    def _only_grants(self) -> bool:
        return all(diff.is_plain for diff in self.diffs.values())

    def _desired(self, observed: Observed) -> Desired:
        return Desired(observed, self._renames, self._fits, self._wanted, self._loners)

    def refresh(self, observed: Observed, touched: Iterable[str], now: float) -> Iterator[int]:
        """Steps 1 and 2, for the owners that news has `touched` and those that depend on them.

        Yields each piece's size, so that a caller can rest.
        """
        before, self._observed, news = self._observed, observed, dict.fromkeys(touched)
        self.unreported |= news
        is_new_ground = _ground(before) != _ground(observed)
        stale = news | (self._shaken(before) if is_new_ground else {})
        for uid in stale:
            yield self._fit(uid)
        if not (stale or is_new_ground or observed.links is not before.links):
            return
        if is_new_ground and has_withdrawn(before.models, observed.models):
            self.withdrawals[""] = now
        self._targets, renames = list(targets_of(observed.models, _parked(observed))), self._renames
        self._renames = renames_of(observed.models, self._targets, self._evidence())
        if renames.names != self._renames.names:
            self._loners.clear()
        neighbours = self._neighbours(news)
        self.unreported |= neighbours
        shaken = stale | (dict.fromkeys(self._owners) if renames != self._renames else {})
        neighbours |= self._neighbours([uid for uid in shaken if uid not in news])
        for uid in (uid for uid in shaken | neighbours if uid not in stale):
            yield self._fit(uid)
        yield from self._diff(shaken | neighbours, now)
        yield from self._diff(self._reclassed(), now)
        self._shared_count = observed.owners.shared_count

    def plan(self, observed: Observed, now: float) -> Plan:
        """Steps 3 and 4. `observed` may differ from the last refresh only in its holds."""
        tuples, desired = self.operations(), self._desired(observed)
        needs = {
            o.needs for d in self.diffs.values() if not d.is_plain for o in d.operations if o.needs
        }
        needs |= {
            (target.state.name, Action.BRIDGE)
            for target in self._targets
            if is_unbridged(target.state, observed.models, observed.migrating)
        }
        models = list(model_operations(observed.models, self._targets, self._renames, needs))
        models = [] if observed.closed else models  # none will be written, so none is waited for
        order = Order(observed, self.tuning, tuples, models, now, dict(self.withdrawals))
        if self._only_grants:
            order.successors = {}
        withdrawn_at = self.withdrawals.get("", -math.inf)
        holds = Holds(desired, self.windows(observed), self.effects.unread, now, withdrawn_at)
        faulty = [observed.owners[uid] for uid in sorted(self._faulty)] if models else []
        held: list[tuple[Operation, Hold]] = list(holds.of_tuples(self.diffs))
        held += [(one, hold) for one in models if (hold := holds.of_model(one, faulty))]
        return Plan(desired, dict(self.diffs), order, waits_of(order, held))

    def _shaken(self, before: Observed) -> dict[str, None]:
        """The owners on which new ground may bear. Most are at rest, and a model that takes all
        that it took leaves those so."""
        old, new = before.models, self._observed.models
        if _ground(replace(before, models=new)) != _ground(self._observed):
            return dict.fromkeys(self._owners)
        if old.as_tuples_see_them == new.as_tuples_see_them:
            return {}
        if self._renames.pairs or not takes_all_it_took(old, new):
            return dict.fromkeys(self._owners)
        return dict.fromkeys([*self.diffs, *self._delicate, *self.unreported])

    def _fit(self, uid: str) -> int:
        old = self._fits.pop(uid, None)
        for cache in (self._delicate, self._leaving):
            cache.pop(uid, None)
        if (owner := self._observed.owners.get(uid)) is None:
            return 0
        fit = self._fits[uid] = fit_of(owner, self._observed, old)
        if fit.fault or fit.unfit or fit.model is None or owner.source.exclusive:
            self._delicate[uid] = None
        if old and (old.fault, old.model is None) != (fit.fault, fit.model is None):
            self.unreported[uid] = None
        inventory, declared = owner.inventory, owner.declared
        is_at_rest = inventory.applied is declared
        if leaving := [] if is_at_rest else [key for key in inventory if key not in declared]:
            self._leaving[uid] = leaving
        return len(declared)

    def _evidence(self) -> Evidence:
        models, is_declared = self._observed.models, self._observed.owners.is_declared
        is_changing = self._targets or any(state.formers for state in models.states)
        leaving = list(chain(*self._leaving.values())) if is_changing else []
        unknown = [target.edit for target in self._targets if target.edit.candidate is None]
        misfits = (key for fit in self._fits.values() for key in fit.unfit) if unknown else ()
        unfit = [key for key in misfits if any(edit.may_take(key, None) for edit in unknown)]
        return Evidence(leaving, unfit, is_declared, models.blocks)

    def _neighbours(self, uids: Collection[str]) -> dict[str, None]:
        """The owners that share a tuple with these, by any of its names, or would remove one."""
        owners = self._observed.owners
        found = {uid for uid, seen in self._observed.inspections.items() if seen.undeclared}
        for uid in uids if self._shared_count or owners.shared_count or self._renames else ():
            found |= self._sharing_with(uid)
        return dict.fromkeys(sorted(found.difference(uids)))

    def _sharing_with(self, uid: str) -> set[str]:
        """Now, or at its last diff."""
        owners = self._observed.owners
        had, has = (set(o.keys() if o else ()) for o in (self._owners.get(uid), owners.get(uid)))
        if uid in self._loners and has <= had:
            return set()
        keys = had | has
        twins = chain.from_iterable(map(self._renames.spellings, keys)) if self._renames else ()
        if others := owners.sharing(chain(keys, twins)) - {uid}:
            self._loners -= {uid, *others}
        else:
            self._loners.add(uid)
        return others

    def _diff(self, uids: Iterable[str], now: float) -> Iterator[int]:
        observed, desired, owners = self._observed, self._desired(self._observed), list[Owner]()
        for uid in uids:
            was = self._wanted.pop(uid, None)
            if owner := observed.owners.get(uid):
                wanted = self._wanted[uid] = wanted_by(
                    owner, self._fits[uid], observed, self._renames
                )
                owners.append(owner)
                if not (was is wanted is owner.declared or (was == wanted and not self._renames)):
                    self.unreported[uid] = None
            else:
                for cache in (self._owners, self.diffs, self.unreported):
                    cache.pop(uid, None)
                self._loners.discard(uid)
        for owner in owners:
            diff, old = diff_of(owner, desired, self.effects.known), self.diffs.pop(owner.uid, None)
            if diff:
                self.diffs[owner.uid] = diff
                _date(owner, diff, old, now)
            if old and self._withdraws(owner, old, diff):
                self.withdrawals[owner.tenant] = now
            if diff or old:
                self.unreported[owner.uid] = None
            self._owners[owner.uid] = owner
            yield len(owner.declared) + len(owner.inventory)

    def _withdraws(self, owner: Owner, before: Diff, diff: Diff | None) -> bool:
        if self._owners[owner.uid].version == owner.version:
            return False
        left = {(one.key, one.is_write) for one in diff.operations} if diff else ()
        return any((one.key, one.is_write) not in left for one in before.operations)

    def _reclassed(self) -> list[str]:
        """The owners of tuples that turn out only to grant, or only to block; or no longer so."""
        observed, before, self.effects = self._observed, self.effects.known, Effects()
        if self.diffs and observed.models.rules.has_blocks:
            operations = self.operations()
            # Users' own additions go in a safe order whatever they do.
            is_moot = all(
                o.is_write and not (o.is_shared or self._fits[o.owner].fault) for o in operations
            )
            if self._targets or observed.models.draining_ids or not is_moot:
                self.effects = effects_of(operations, observed.models.rules, observed.links)
        changed = {subject for subject, _ in before.items() ^ self.effects.known.items()}
        return [
            uid
            for uid, diff in (self.diffs.items() if changed else ())
            if any((one.key.object, one.form) in changed for one in diff.operations)
        ]


def _ground(observed: Observed) -> tuple[str, object, Models, object, bool]:
    """What every owner's diff depends on."""
    return (
        observed.store_id,
        (observed.closed, observed.is_ending),
        observed.models,
        (observed.inherited, _parked(observed)),
        observed.is_read_only,
    )


def _parked(observed: Observed) -> set[str]:
    migration = observed.migrating.migration
    return parked_by(migration, observed.models) if migration else set()


def _date(owner: Owner, diff: Diff, before: Diff | None, now: float) -> None:
    """A wait runs from when its operation was first seen, whatever else is edited meanwhile."""
    earlier = before.operations if before and diff.operations else ()
    # What a fault has held back is declared anew by its cure, together with the rest of that.
    is_cured = before and before.faulty_version not in (None, owner.version)
    kept = (o for o in earlier if o.narrows or o.cause is Cause.RENAMED or not is_cured)
    seen = {(one.key, one.is_write): one.since for one in kept}
    unread = min((one.since for one in earlier if one.cause is Cause.UNREAD), default=now)
    for one in diff.operations:
        one.since = seen.get(
            (one.key, one.is_write), unread if one.cause is Cause.EXCLUSIVE else now
        )
