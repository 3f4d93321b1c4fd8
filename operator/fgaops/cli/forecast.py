"""What the operator would do to one store, by the operator's own planning."""

import math
import time
from dataclasses import dataclass, field, replace

from fgaops.cli.access.impact import Transition
from fgaops.cli.session import Session
from fgaops.connections.catalog import Catalog
from fgaops.connections.effects import Effects
from fgaops.connections.scans import find_undeclared, scan_for_stranded
from fgaops.language.bridge import bridge
from fgaops.language.changes import NO_MODEL, describe_changes, may_strand_tuples
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model, StoredModel
from fgaops.language.terms import Effect
from fgaops.language.tuples import describe
from fgaops.openfga.store import Page, Store
from fgaops.planning.brake import Brake, recent_revocations, revocation_limit
from fgaops.planning.candidate import candidate_of, files_of
from fgaops.planning.changes import Change
from fgaops.planning.delegation import delegated_scopes, scope_of
from fgaops.planning.desired import is_retained
from fgaops.planning.diff import Diff
from fgaops.planning.models import Drain, Edit, Models
from fgaops.planning.order import in_order
from fgaops.planning.owners import Owner, read_owner
from fgaops.planning.planner import Planner
from fgaops.planning.snapshot import Inspection, Snapshot
from fgaops.planning.stranded import Stranded
from fgaops.planning.tuning import Tuning
from fgaops.resources.conditions import NotReadyError, Phase, counted, listed
from fgaops.resources.inventory import Inventory
from fgaops.resources.model import ModelSpec, seconds_in
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

_NEWEST = "~"  # sorts after every model ID
_USUAL_WRITE_LIMIT = 100


@dataclass
class ModelOutlook:
    name: str
    changes: list[str]
    stranded: Json | None
    held: bool


@dataclass
class Outlook:
    store: str
    store_id: str | None = None
    creates: str | None = None
    models: list[ModelOutlook] = field(default_factory=list)
    granted: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    revoked: list[str] = field(default_factory=list)
    draining: list[str] = field(default_factory=list)
    """Old forms of renamed tuples, which stay for now."""
    unsafe: list[str] = field(default_factory=list)
    """What may let someone in for a moment, in whichever order it is done."""
    held: int = 0
    """Revocations that the FGAStore's revocationLimit would hold back."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    expired: list[str] = field(default_factory=list)
    """Tuples that the input declares, and whose time has passed."""

    @property
    def has_changes(self) -> bool:
        return bool(self.creates or self.models or self.granted or self.changed or self.revoked)


@dataclass
class Forecast:
    session: Session
    resource: Resource
    store: Store | None
    touched: set[Resource]
    outlook: Outlook
    _snapshot: Snapshot = field(default_factory=Snapshot)
    _bridges: list[Model] = field(default_factory=list)

    async def run(self) -> Transition | None:
        """None if the store would have no model."""
        snapshot, catalog = self._snapshot, Catalog(self.store) if self.store else None
        snapshot.rebind(self.store.id if self.store else None, None)
        await self._enter_owners()
        if catalog:
            snapshot.models = await catalog.models_of(self._members(Kind.MODEL), ())
        before = snapshot.models.default
        for resource in self._members(Kind.MODEL):
            await self._foresee_model(resource, catalog)
        planner = await self._plan()
        for owner in snapshot.owners:
            self._note_troubles(owner, planner)
        changes = await self._foresee_tuples(planner)
        self._foresee_brake(planner)
        after = snapshot.models.default
        return Transition(self.store, before, after.model, changes) if after else None

    def _members(self, kind: Kind) -> list[Resource]:
        return sorted(self.session.cache.in_store(kind, self.resource.ref), key=lambda r: r.age)

    async def _enter_owners(self) -> None:
        delegated, snapshot = delegated_scopes(self.resource), self._snapshot
        for resource in self._members(Kind.TUPLE):
            if not is_retained(resource):
                await self.session.load_sources(resource)
                scope = scope_of(resource, delegated)
                owner = read_owner(resource, scope, self.session.cache, time.time())
                if resource in self.touched:
                    self.outlook.expired += map(str, sorted(owner.expiry.expired))
                is_elsewhere = snapshot.is_elsewhere(owner)
                snapshot.put(owner.with_inventory(Inventory()) if is_elsewhere else owner)

    async def _foresee_model(self, resource: Resource, catalog: Catalog | None) -> None:
        spec, name = resource.spec(ModelSpec), resource.ref.name
        await self.session.load_sources(resource)
        try:
            model = candidate_of(spec, files_of(self.session.cache, resource, spec)).model
        except NotReadyError as error:
            self.outlook.problems += [f"{resource}: {error}"] if resource in self.touched else []
            self._hold(name, None)
            return
        live = self._snapshot.models.live.get(name)
        if live and live.model.digest == model.digest:
            return
        if spec.suspend or resource not in self.touched:
            self._hold(name, model)
            return
        equal_id, former = await catalog.weigh(model, live) if catalog else (None, None)
        old = former.model if former else None
        stranded = await self._stranded(old, model)
        is_held = stranded is not None and spec.breaking_changes == "Block"
        if old or equal_id is None:
            changes = describe_changes(old or NO_MODEL, model)
            self.outlook.models.append(ModelOutlook(name, changes, stranded, is_held))
        if is_held:
            self._hold(name, model)
        else:
            self._bridges += [bridge(old, model)] if old else []
            drained = old if seconds_in(spec.drain_period) else None
            self._switch(name, StoredModel(equal_id or _NEWEST, model), drained)

    def _hold(self, name: str, candidate: Model | None) -> None:
        models = self._snapshot.models
        edit = Edit(name, 0, models.bases_for(name), candidate, is_held=True)
        self._snapshot.models = replace(models, edits=(*models.edits, edit))

    def _switch(self, name: str, stored: StoredModel, drained: Model | None) -> None:
        models = self._snapshot.models
        default = max(filter(None, (stored, *models.live.values())), key=lambda live: live.id)
        drains = (*models.drains, *([Drain(name, "", drained, "")] if drained else ()))
        self._snapshot.models = Models({**models.live, name: stored}, default, models.edits, drains)

    async def _stranded(self, old: Model | None, new: Model) -> Json | None:
        if not (self.store and old and may_strand_tuples(old, new)):
            return None
        stranded = Stranded(new, old, self._snapshot.owners)
        await scan_for_stranded(self.store, stranded, self.session.flags["scan_limit"])
        return stranded.as_status(only_new=True)

    async def _plan(self) -> Planner:
        snapshot, store = self._snapshot, self.store
        for owner in snapshot.owners:
            found = await find_undeclared(store, owner, snapshot.owners) if store else frozenset()
            snapshot.note_inspection(owner.uid, Inspection(owner.inspection_version, found))
        planner = Planner(snapshot, Tuning())
        list(planner.catch_up(0))
        if store:
            rules = snapshot.models.rules
            effects = await Effects(store).observe(rules, planner.wanted(), planner.faulty())
            snapshot.note_effects(effects, planner.diffs)
            list(planner.catch_up(0))
        return planner

    async def _foresee_tuples(self, planner: Planner) -> list[Change]:
        changes = {change.key: change for change in planner.outstanding()}
        stored: Page = await self.store.look_up(changes) if self.store else {}
        real = []
        for key, change in sorted(changes.items()):
            if not change.is_write and key in stored:
                self.outlook.revoked.append(str(key))
            elif change.is_write and key not in stored:
                self.outlook.granted.append(describe(key, change.condition))
            elif change.is_write and stored[key] != change.condition:
                was, now = (c or "no condition" for c in (stored[key], change.condition))
                self.outlook.changed.append(f"{key}: {was} -> {now}")
                change.replaces = change.narrows = change.widens = True
            else:
                continue
            real.append(change)
        renames = (r for owner in self._snapshot.owners for r in planner.renames.kept_by(owner.uid))
        self.outlook.draining = sorted(str(key) for rename in renames for key in rename.old)
        self._note_unsafe(real)
        return real

    def _foresee_brake(self, planner: Planner) -> None:
        counts = recent_revocations(self.resource.status.get("recentRevocations", {}), time.time())
        brake = Brake(revocation_limit(self.resource), sum(counts.values()))
        brake.review(self._snapshot, planner.diffs, math.inf)
        self.outlook.held = len(brake.all_held())

    def _note_unsafe(self, changes: list[Change]) -> None:
        self.outlook.unsafe = [
            f"{change.key}: this block is absent for a moment while its condition is replaced"
            for change in changes
            if change.replaces and Effect.BLOCK in change.effect
        ]
        self.outlook.unsafe += [
            f"{change.key}: this block fits only the new condition, so it comes after the model"
            for change in changes
            if change.is_write
            and Effect.BLOCK in change.effect
            and not change.replaces
            and any(misfit(model, change.key, change.condition) for model in self._bridges)
        ]
        order = in_order(changes, self._snapshot.models.rules, _USUAL_WRITE_LIMIT)
        if two_edged := [change for change in order.unsafe if not change.replaces]:
            names = sorted({f"{change.form.type}#{change.form.relation}" for change in two_edged})
            relations = listed(names, len(names), separator=", ")
            self.outlook.unsafe.append(
                f"{counted(len(two_edged), 'change')} of {relations}"
                " can both grant and block, and no order of them is safe; split the change into"
                f" applies of at most {_USUAL_WRITE_LIMIT} tuples"
            )

    def _note_troubles(self, owner: Owner, planner: Planner) -> None:
        resource, problem = owner.resource, planner.verdicts[owner.uid].problem
        troubles = [
            f"{key}: the older {wish.owner.resource} gives it another condition"
            for key, wish in (planner.diffs.get(owner.uid) or Diff()).lost.items()
        ]
        troubles += [problem.message] if problem else []
        is_ours = resource in self.touched and not (problem and problem.phase is Phase.SUSPENDED)
        (self.outlook.problems if is_ours else self.outlook.notes).extend(
            f"{resource}: {trouble}" for trouble in troubles
        )
