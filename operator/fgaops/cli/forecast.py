"""What the operator would do to one store, by the operator's own planning."""

from dataclasses import dataclass, field

from fgaops.cli.session import Session
from fgaops.language.changes import NO_MODEL, describe_changes, may_strand_tuples
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.tuples import Key, describe
from fgaops.openfga.store import Page, Store
from fgaops.reconcile.model.catalog import Catalog
from fgaops.reconcile.model.source import candidate_of, files_of
from fgaops.reconcile.model.stranded import find_stranded
from fgaops.reconcile.tuples import intake
from fgaops.reconcile.tuples.exclusive import find_undeclared
from fgaops.reconcile.tuples.intent import is_retained
from fgaops.reconcile.tuples.judge import model_fault, own_fault
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.reconcile.tuples.plan import Plan, plan_for
from fgaops.reconcile.tuples.scope import delegated_scopes
from fgaops.resources.conditions import NotReadyError, Phase
from fgaops.resources.inventory import Inventory
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

_NEWEST = "~"  # sorts after every model ID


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
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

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
    _ledger: Ledger = field(default_factory=Ledger)
    _models: dict[str, tuple[str, Model]] = field(default_factory=dict)
    """By FGAModel: the ID that would be live, and the model."""

    async def run(self) -> None:
        catalog = Catalog(self.store) if self.store else None
        await self._enter_claims()
        for resource in self._members(Kind.MODEL):
            await self._foresee_model(resource, catalog)
        latest = await catalog.latest() if catalog else None
        default = max(self._models.values(), key=lambda live: live[0], default=latest)
        for claim in self._ledger.claims:
            name = claim.intent.model_name
            live = self._models.get(name) if name else default
            claim.hold_up = own_fault(claim) or model_fault(claim, live[1] if live else None)
        await self._foresee_tuples([plan_for(claim, self._ledger) for claim in self._ledger.claims])

    def _members(self, kind: Kind) -> list[Resource]:
        return sorted(self.session.cache.in_store(kind, self.resource.ref), key=lambda r: r.age)

    async def _enter_claims(self) -> None:
        delegated = delegated_scopes(self.resource)
        for resource in self._members(Kind.TUPLE):
            if is_retained(resource):
                continue
            await self.session.load_sources(resource)
            claim = intake.read_claim(resource, self.session.cache)
            claim.scope = intake.scope_of(resource, delegated)
            claim.store_id = self.store.id if self.store else ""
            if claim.holds_elsewhere:
                claim.held = Inventory()
            self._ledger.add(claim)

    async def _foresee_model(self, resource: Resource, catalog: Catalog | None) -> None:
        spec, name = resource.spec(ModelSpec), resource.ref.name
        live_id, live = await catalog.named_in(resource.status) if catalog else (None, None)
        if live_id and live:
            self._models[name] = live_id, live
        if spec.suspend or resource not in self.touched:
            return
        await self.session.load_sources(resource)
        try:
            model = candidate_of(spec, files_of(self.session.cache, resource, spec)).model
        except NotReadyError as error:
            self.outlook.problems.append(f"{resource}: {error}")
            return
        if live and live.digest == model.digest:
            return
        equal_id, former = await catalog.weigh(model, live_id, live) if catalog else (None, None)
        stranded = await self._stranded(former, model)
        held = stranded is not None and spec.breaking_changes == "Block"
        if former or equal_id is None:
            changes = describe_changes(former or NO_MODEL, model)
            self.outlook.models.append(ModelOutlook(name, changes, stranded, held))
        if not held:
            self._models[name] = equal_id or _NEWEST, model

    async def _stranded(self, old: Model | None, new: Model) -> Json | None:
        if not (self.store and old and may_strand_tuples(old, new)):
            return None
        limit = self.session.flags["scan_limit"]
        return await find_stranded(self.store, old, new, self._ledger.is_outgoing, limit)

    async def _foresee_tuples(self, plans: list[Plan]) -> None:
        grants = {key: condition for plan in plans for key, condition in plan.grants.items()}
        revokes: set[Key] = {key for plan in plans for key in plan.revokes}
        stored: Page = await self.store.look_up({*grants, *revokes}) if self.store else {}
        revokes &= stored.keys()
        for plan in plans:
            self._note_troubles(plan)
            if self.store:
                revokes |= await find_undeclared(self._ledger, self.store, plan.claim)
        for key in sorted(grants):
            if key not in stored:
                self.outlook.granted.append(describe(key, grants[key]))
            elif stored[key] != grants[key]:
                was, now = (condition or "no condition" for condition in (stored[key], grants[key]))
                self.outlook.changed.append(f"{key}: {was} -> {now}")
        self.outlook.revoked += map(str, sorted(revokes))

    def _note_troubles(self, plan: Plan) -> None:
        resource, hold_up = plan.claim.resource, plan.claim.hold_up
        troubles = [
            f"{key}: the older {s.claim.resource} gives it another condition"
            for key, s in plan.lost.items()
        ]
        troubles += [hold_up.message] if hold_up else []
        is_ours = resource in self.touched and not (hold_up and hold_up.phase is Phase.SUSPENDED)
        (self.outlook.problems if is_ours else self.outlook.notes).extend(
            f"{resource}: {trouble}" for trouble in troubles
        )
