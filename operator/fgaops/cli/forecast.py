"""What the operator would do to one store, by the operator's own planning."""

import time
from dataclasses import dataclass, field, replace
from functools import partial

from fgaops.access.coverage import untested_changes
from fgaops.access.impact import Transition
from fgaops.access.kinds import is_ban
from fgaops.cli.modules import planned_candidate
from fgaops.cli.outlook import ModelOutlook, Outlook
from fgaops.cli.session import Session
from fgaops.language.advice import CONSEQUENCE, slow_shapes
from fgaops.language.changes import NO_MODEL, describe_changes, may_strand_tuples
from fgaops.language.model import Model, StoredModel
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key, Tuples, describe
from fgaops.openfga.links import read_links
from fgaops.openfga.store import Page, Store
from fgaops.planning.delegation import delegated_scopes, scope_of
from fgaops.planning.desired.managed import Managed
from fgaops.planning.desired.migration import Moves, declared_moves, wrong_renames
from fgaops.planning.desired.models import needs_a_drain
from fgaops.planning.holds.brake import brake_of, recent_revocations, review
from fgaops.planning.observed.migration import Migrating, Migration
from fgaops.planning.observed.models import Edit, Former, Models, ModelState, Settings
from fgaops.planning.observed.owners import Owner, read_owner
from fgaops.planning.observed.source import is_retained
from fgaops.planning.observed.state import Inspection, Lack, Observed, Stored
from fgaops.planning.operations.kinds import Action, ModelOperation, TupleOperation
from fgaops.planning.planner import Plan, Planner
from fgaops.planning.status import ambiguity, renames_under_way, unsafe_in_words, wait_in_words
from fgaops.planning.stranded import Stranded, moves_to_expect
from fgaops.planning.transactions import in_steps, one_for_each_tuple
from fgaops.planning.tuning import Tuning
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.reconcile.observe.scans import find_undeclared, scan_for_stranded
from fgaops.resources.conditions import NotReadyError, Phase
from fgaops.resources.inventory import Inventory, retained_in
from fgaops.resources.model import ModelSpec, seconds_in
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec

_NEWEST = "~"  # sorts after every model ID
_USUAL_WRITE_LIMIT = 100
_NO_WINDOWS = Tuning(move_window=0, lift_window=0)


@dataclass
class Forecast:
    session: Session
    resource: Resource
    store: Store | None
    touched: set[Resource]
    outlook: Outlook
    _observed: Observed = field(default_factory=Observed)
    _switches: dict[str, tuple[StoredModel, float]] = field(default_factory=dict)
    """By FGAModel: the model that would go live, and its drain period."""
    _moves: Moves = frozenset()

    async def run(self) -> list[Transition]:
        """Plans twice: for the way, and once the models are live."""
        catalog = Catalog(self.store) if self.store else None
        closed = self.resource.unknown_fields(StoreSpec)
        closed = closed and replace(closed, message=f"{self.resource}: {closed.message}")
        store_id = self.store.id if self.store else ""
        migrating = Migrating(Migration.recorded(self.resource.status, store_id), is_current=True)
        self._observed = Observed(store_id, closed, is_too_new=bool(closed), migrating=migrating)
        await self._enter_owners()
        resources = self._members(Kind.MODEL)
        if catalog:
            models = await catalog.models_of(self.resource, resources, {}, 0)
        else:
            models = Models(tuple(ModelState(resource.ref.name) for resource in resources))
        by_name = {resource.ref.name: resource for resource in resources}
        states = [await self._with_edit(s, by_name[s.name], models, catalog) for s in models.states]
        way = await self._plan(models := replace(models, states=tuple(states)))
        end = await self._plan(self._switched(models, way))
        for owner in self._observed.owners:
            self._note_troubles(owner, end)
        operations = await self._note_tuples(way, end)
        self._note_waits(way, end)
        self._note_unsafe(way, end, operations)
        return self._transitions(models, end.desired.observed.models, operations)

    def _transitions(
        self, old: Models, new: Models, operations: list[TupleOperation]
    ) -> list[Transition]:
        """For the clients of "latest", and for those of each FGAModel's published ID."""
        renames = tuple(rename for state in new.states for rename in state.declared_renames)
        pinned = ((old.live.get(name, old.default), live) for name, live in new.live.items())
        managed = Managed(self._observed.owners, retained_in(self.resource.status))
        return [
            Transition(
                self.store,
                before,
                after.model,
                operations,
                old.blocks,
                renames,
                partial(self._copies, managed, after.model),
            )
            for before, after in dict.fromkeys([(old.default, new.default), *pinned])
            if after
        ]

    def _copies(self, managed: Managed, model: Model, tuples: Tuples) -> Tuples:
        """What a migration would add."""
        move_of, found = {move.source: move for move in self._moves}, Page()
        for key, condition in tuples.items() if move_of else ():
            move = move_of.get(Form.exactly(key))
            if move and (twin := managed.copy_under(model, key, condition, move)):
                found[twin] = condition
        return found

    def _members(self, kind: Kind) -> list[Resource]:
        return sorted(self.session.cache.in_store(kind, self.resource.ref), key=lambda r: r.age)

    async def _enter_owners(self) -> None:
        delegated, observed, store = delegated_scopes(self.resource), self._observed, self.store
        for resource in self._members(Kind.TUPLE):
            if not is_retained(resource):
                await self.session.load_sources(resource)
                scope = scope_of(resource, delegated)
                owner = read_owner(resource, scope, self.session.cache, time.time())
                if resource in self.touched:
                    self.outlook.expired += map(str, sorted(owner.expiry.expired))
                is_elsewhere = observed.is_elsewhere(owner)
                observed.owners.put(
                    replace(owner, inventory=Inventory()) if is_elsewhere else owner
                )
        inspections = {}
        for owner in observed.owners:
            found = await find_undeclared(store, owner, observed.owners) if store else frozenset()
            inspections[owner.uid] = Inspection(owner.inspection_version, found)
        self._observed = replace(observed, inspections=inspections)

    async def _with_edit(
        self, state: ModelState, resource: Resource, models: Models, catalog: Catalog | None
    ) -> ModelState:
        (spec, too_new), live = resource.read_spec(ModelSpec), state.live
        if too_new:
            self.outlook.notes.append(f"{resource}: {too_new.message}")
        await self.session.load_sources(resource)
        is_new = spec.allowed_modules and "modelId" not in resource.status
        inherited = await catalog.latest_parts() if catalog and is_new else {}
        try:
            candidate = await planned_candidate(
                self.session, resource, live and live.model, inherited, self.touched, self.outlook
            )
        except NotReadyError as error:
            self.outlook.problems += [f"{resource}: {error}"] if resource in self.touched else []
            return replace(state, edit=Edit(None, 0, 0, is_held=True))
        model = candidate.model
        if resource in self.touched and (shapes := slow_shapes(model)):
            self.outlook.warnings += [f"{resource} has a shape that {CONSEQUENCE}"]
            self.outlook.warnings += (f"  {message}" for _, message in shapes)
        if live and live.model.digest == model.digest:
            return state
        is_stopped = bool(too_new or self._observed.closed)
        is_held = spec.suspend or is_stopped or resource not in self.touched
        base = live or models.latest
        why = base and wrong_renames(Settings.of(resource), base.model, model)
        if why and not is_held:
            self.outlook.problems.append(f"{resource}: {why}")
            is_held = True
        if not is_held:
            equal_id = await catalog.find_equal(model, live.id if live else "") if catalog else None
            former = live or (None if equal_id else models.latest)
            scanned = await self._scan(resource, former.model, model) if former else None
            stranded = scanned.as_status(only_new=True) if scanned else None
            is_held = stranded is not None and spec.breaking_changes == "Block"
            if former or equal_id is None:
                changes = describe_changes(old := former.model if former else NO_MODEL, model)
                untested = untested_changes([spec, *candidate.suites.values()], old, model)
                outlook = ModelOutlook(state.name, changes, stranded, is_held, untested=untested)
                if scanned and (moves := declared_moves(Settings.of(resource), old, model)):
                    outlook.migrates = {"count": scanned.moved, "complete": scanned.is_complete}
                    self._moves |= Moves() if is_held else moves
                self.outlook.models.append(outlook)
            if not is_held:
                stored = StoredModel(equal_id or f"{_NEWEST}{len(self._switches)}", model)
                self._switches[state.name] = stored, seconds_in(spec.drain_period)
        if is_held and resource in self.touched:
            self.outlook.postponed.append(str(resource))
        return replace(state, edit=Edit(model, 0, 0, is_held, None if is_held else 0))

    async def _scan(self, resource: Resource, old: Model, new: Model) -> Stranded | None:
        if not (self.store and may_strand_tuples(old, new)):
            return None
        declared, books = declared_moves(Settings.of(resource), old, new), self.resource.status
        moves = moves_to_expect(declared, books, self.store.id)
        stranded = Stranded(new, old, Managed(self._observed.owners, retained_in(books)), moves)
        return await scan_for_stranded(self.store, stranded, self.session.flags["scan_limit"])

    def _switched(self, models: Models, way: Plan) -> Models:
        states = []
        for state in models.states:
            if state.name not in self._switches:
                states.append(state)
                continue
            (stored, period), old = self._switches[state.name], state.live or models.default
            drains = (
                old and period and needs_a_drain(old.model, stored.model, state.declared_renames)
            )
            formers = (
                *state.formers,
                *([Former(old, time.time() + period)] if old and drains else ()),
            )
            renames = tuple(renames_under_way(state.name, way))
            states.append(
                replace(state, live=stored, edit=None, formers=formers, recorded_renames=renames)
            )
        newest = models.default.id if models.default else ""
        states.sort(
            key=lambda state: state.live.id if state.live and state.live.id > newest else ""
        )
        return Models(tuple(states), models.latest)

    async def _plan(self, models: Models) -> Plan:
        observed, planner = replace(self._observed, models=models), Planner(_NO_WINDOWS)
        list(planner.refresh(observed, (owner.uid for owner in observed.owners), 0))
        while missing := planner.effects.missing:
            found = (
                await read_links(self.store, missing)
                if self.store
                else dict.fromkeys(missing, frozenset[Key]())
            )
            self._observed = replace(self._observed, links={**observed.links, **found})
            observed = replace(self._observed, models=models)
            list(planner.refresh(observed, (), 0))
        return planner.plan(observed, 0)

    async def _note_tuples(self, way: Plan, end: Plan) -> list[TupleOperation]:
        later = (one for uid in end.diffs for one in end.free(uid))
        free = one_for_each_tuple([*later, *_replaced_ahead(way)])
        stored: Page = await self.store.look_up([one.key for one in free]) if self.store else {}
        models, real = end.desired.observed.models, []
        asked, marks = [models.default] if models.default else [], models.blocks
        for one in sorted(free, key=lambda operation: operation.key):
            was: Stored = stored.get(one.key, Lack.ABSENT)
            if not one.is_write and was is not Lack.ABSENT:
                self.outlook.revoked.append(str(one.key))
            elif one.is_write and was is Lack.ABSENT:
                self.outlook.granted.append(line := describe(one.key, one.condition))
                self.outlook.bans += [line] * any(is_ban(m.model, marks, one.key) for m in asked)
            elif one.is_write and was != one.condition:
                before, after = (c or "no condition" for c in (was, one.condition))
                self.outlook.changed.append(f"{one.key}: {before} -> {after}")
                one.replaces = one.narrows = one.widens = True
            else:
                continue
            real.append(one)
        owners = self._observed.owners
        old_forms = {key for owner in owners for key in end.desired.old_forms_of(owner)}
        self.outlook.draining = sorted(str(key) for key in old_forms if owners.holds(key))
        counts = recent_revocations(self.resource.status.get("recentRevocations", {}), time.time())
        braked = replace(end.desired.observed, brake=brake_of(self.resource))
        brake, _ = review(braked, end.order.tuples, lambda _: True, sum(counts.values()), 0)
        self.outlook.held = len(brake.all_held())
        return real

    def _note_waits(self, way: Plan, end: Plan) -> None:
        """What still waits once the models are live is told with that wait, as it is the longer."""
        waits, ahead = {}, {one.key for one in _replaced_ahead(way)}
        for plan in (way, end):
            for one in (*plan.order.models, *plan.order.tuples):
                is_wanted = not isinstance(one, ModelOperation) or (
                    one.action is Action.SWITCH and one.name in self._switches
                )
                is_done = plan is end and isinstance(one, TupleOperation) and one.key in ahead
                if is_wanted and not is_done and one in plan.waits.causes:
                    name = f"model {one.name}" if isinstance(one, ModelOperation) else str(one)
                    waits[name] = wait_in_words(one, plan)
        self.outlook.waits = [{"operation": name, "wait": words} for name, words in waits.items()]
        for model in self.outlook.models:
            model.renames = [rename.as_status() for rename in renames_under_way(model.name, way)]
            if doubt := ambiguity(model.name, way):
                self.outlook.notes.append(f"FGAModel {model.name}: {doubt}")

    def _note_unsafe(self, way: Plan, end: Plan, operations: list[TupleOperation]) -> None:
        unsafe = self.outlook.unsafe = [
            f"{one.key}: pods on the former model do not see this block with its new condition"
            if one.is_ahead_of_its_model
            else f"{one.key}: this block is absent for a moment while its condition is replaced"
            for one in operations
            if one.replaces and Effect.BLOCK in one.effect
        ]
        unsafe += [
            f"{one.key}: this block fits only the new condition, so it comes after the model"
            if one.needs
            else f"{one.key}: this can both grant and block, before the model and after it"
            for one in way.waits.cycle
            if not one.replaces
        ]
        rules = end.desired.observed.models.rules
        two_edged = in_steps(operations, rules, _USUAL_WRITE_LIMIT).unsafe
        if two_edged := [one for one in two_edged if not one.replaces]:
            unsafe.append(
                f"{unsafe_in_words(two_edged)}; split the change into"
                f" applies of at most {_USUAL_WRITE_LIMIT} tuples"
            )

    def _note_troubles(self, owner: Owner, plan: Plan) -> None:
        resource, fault, diff = (
            owner.resource,
            plan.desired.fits[owner.uid].fault,
            plan.diffs.get(owner.uid),
        )
        troubles = [
            f"{key}: the older {claim.owner.resource} gives it another condition"
            for key, claim in (diff.lost if diff else {}).items()
        ]
        troubles += [fault.message] if fault else []
        if fault and resource in self.touched and owner.declared != owner.inventory.applied:
            self.outlook.postponed.append(str(resource))
        is_ours = resource in self.touched and not (fault and fault.phase is Phase.SUSPENDED)
        (self.outlook.problems if is_ours else self.outlook.notes).extend(
            f"{resource}: {trouble}" for trouble in troubles
        )


def _replaced_ahead(way: Plan) -> list[TupleOperation]:
    """The tuples that get a new condition under a bridge, since their model must find it."""
    return [one for one in way.order.tuples if one.is_ahead_of_its_model]
