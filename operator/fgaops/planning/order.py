"""Step 3: which operations come after which.

Need: a tuple comes after a model that takes it, and a model after the tuples that it must find.
Safety: what widens comes after what narrows and could combine with it, if that was seen in time.
Continuity, where safety allows: a tuple goes with its successor, or after it.

No edge is stored. An operation asks a group, so the cost does not grow with the square of a change.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.planning.desired.forms import forms_of
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import Observed
from fgaops.planning.operations.kinds import (
    TIMELESS,
    Action,
    Cause,
    ModelOperation,
    Operation,
    TupleOperation,
)
from fgaops.planning.tuning import Tuning

_ANYONE, _EVERYONE = "", "*"


class Narrowing:
    """Operations that narrow access, by form and user. Each group is known by its earliest."""

    def __init__(self, rules: Rules, operations: Iterable[Operation]) -> None:
        self._groups: dict[Form, dict[tuple[str, str], TupleOperation]] = defaultdict(dict)
        unknown = set[Form]()
        for one in operations:
            if isinstance(one, TupleOperation) and one.narrows:
                group = self._groups[one.form]
                for user in (_ANYONE, _EVERYONE if one.is_shared else one.key.user):
                    if _seen(one) <= _seen(group.setdefault((one.tenant, user), one)):
                        group[one.tenant, user] = one
                if one.is_write and one.form not in rules.readers:
                    unknown.add(one.form)  # it is for a model that does not compile
        self._meeting = cache(
            lambda form: [
                g for f, g in self._groups.items() if f in unknown or form in rules.meets(f)
            ]
        )

    def __bool__(self) -> bool:
        return bool(self._groups)

    def before(self, widening: TupleOperation, horizon: float = math.inf) -> TupleOperation | None:
        """One that it could combine with. A delegate's never holds up another namespace."""
        users = (_ANYONE,) if widening.is_shared else (_EVERYONE, widening.key.user)
        for group in self._meeting(widening.form):
            for place in ((tenant, user) for tenant in ("", widening.tenant) for user in users):
                if (found := group.get(place)) and _seen(found) < horizon:
                    return found
        return None


def _seen(operation: TupleOperation) -> float:
    return -math.inf if operation.cause in TIMELESS else operation.since


@dataclass
class Order:
    observed: Observed
    tuning: Tuning
    tuples: list[TupleOperation]
    models: list[ModelOperation]
    now: float
    withdrawals: Mapping[str, float] = field(default_factory=dict)
    """By tenant: when an operation last went without being done. Others may have waited for it."""

    def after(self, firsts: list[Operation], *, cuts: Iterable[Operation] = ()) -> "_Earlier":
        """For any operation, tells one of `firsts` that it comes right after.

        The deletions in `cuts` give up their continuity.
        """
        narrowing = Narrowing(self.observed.models.rules, firsts)
        models = [first for first in firsts if isinstance(first, ModelOperation)]
        needed = {(model.name, model.action): model for model in models}
        among, cut = set(firsts), set(cuts)
        if not (narrowing or self.models or self.successors):
            return None

        def earlier(operation: Operation) -> Operation | None:
            if isinstance(operation, ModelOperation):
                return next((first for first in self.before(operation) if first in among), None)
            if (successor := self.successors.get(operation)) in among and operation not in cut:
                return successor
            if operation.needs in needed:
                return needed[operation.needs]
            horizon = self._horizon(operation)
            found = next((m for m in models if self._is_after(operation, m, horizon)), None)
            return found or (narrowing.before(operation, horizon) if operation.widens else None)

        return earlier

    def _horizon(self, operation: TupleOperation) -> float:
        """What is seen later belongs to a later state, so nothing starves."""
        if operation.cause in TIMELESS:
            return -math.inf
        lifts = operation.widens and operation.is_revocation
        window = max(self.tuning.move_window, self.tuning.lift_window * lifts)
        return math.nextafter(self._state_of(operation.since, operation.tenant) + window, math.inf)

    def _state_of(self, since: float, tenant: str = "") -> float:
        """What a withdrawal may have set free belongs to the state of that moment."""
        return max(since, self.withdrawals.get("", since), self.withdrawals.get(tenant, since))

    def _is_after(self, operation: TupleOperation, model: ModelOperation, horizon: float) -> bool:
        if operation.cause is Cause.DRAINED and model.former:
            return Form.exactly(operation.key) in model.retired & self._reused
        if model.former and operation.key in self.observed.overdue:
            return False
        owner = self.observed.owners[operation.owner]
        if not (operation.widens and model.since < horizon and _restricts(model, operation, owner)):
            return False
        if Form.exactly(operation.key) in model.retired and operation.key in owner.declared:
            return operation.is_write  # under the old rules it would stand for a new form
        if model.narrowed is not None:
            return operation.does(Effect.GRANT, model.narrowed)
        # Behind a model that stays broken, single users can still be given access.
        is_broken = model.target is not None and model.target.edit.is_held
        return not (is_broken and operation.is_write and not operation.is_shared)

    @cached_property
    def _reused(self) -> set[Form]:
        """An old form that is one of these must go before its model, but not before its drain."""
        coming = (one.model for one in self.models if one.target)
        return {form for model in coming if model for form in forms_of(model)}

    def before(self, model: ModelOperation) -> list[TupleOperation]:
        """The tuple operations that a model comes right after."""
        return self._before.get(model, [])

    @cached_property
    def _before(self) -> dict[ModelOperation, list[TupleOperation]]:
        found = {}
        for model in self.models:
            if (horizon := self.horizon_of(model)) is not None:
                tuples = (one for one in self.tuples if _seen(one) <= horizon)
                # A delegate is waited for, but not for long.
                found[model] = [
                    one
                    for one in tuples
                    if _must_find(model, one) and (self.now < horizon or not one.tenant)
                ]
        return found

    def awaits_a_bridge(self, operation: TupleOperation) -> bool:
        """Through its successor."""
        needs = self.successors.get(operation, operation).needs
        return needs is not None and needs[1] is Action.BRIDGE

    def horizon_of(self, model: ModelOperation) -> float | None:
        if model.target is None or (cleared_at := model.target.edit.cleared_at) is None:
            return None
        return self._state_of(cleared_at) + self.tuning.lift_window + 2 * self.tuning.move_window

    @cached_property
    def successors(self) -> dict[TupleOperation, TupleOperation]:
        """For a deletion, the write that takes its place; and the other way for a new condition."""
        halves: dict[object, TupleOperation] = {}
        found: dict[TupleOperation, TupleOperation] = {}
        dropped: dict[object, list[TupleOperation]] = defaultdict(list)
        for one in self.tuples:
            if one.replaces and (other := halves.setdefault((one.owner, one.key), one)) is not one:
                found |= {one: other, other: one}
            elif one.cause is Cause.DROPPED and one.effect is Effect.GRANT:
                dropped[one.tenant, one.key.user, one.key.object].append(one)
        gives_as_much = cache(self._gives_as_much)
        grants = (o for o in self.tuples if o.is_write and o.effect is Effect.GRANT)
        # Sorted, so that the choice among several does not depend on what was planned last.
        for new in sorted(grants, key=lambda o: (o.key.relation, o.owner)) if dropped else ():
            for old in dropped.get((new.tenant, new.key.user, new.key.object), ()):
                if new.condition in (None, old.condition) and gives_as_much(new.form, old.form):
                    found[old] = new
        return found

    def _gives_as_much(self, new: Form, old: Form) -> bool:
        models = self.observed.models
        if models.base is None or new == old:
            return False
        rules = Rules.of(models.base.model)
        if new in rules.readers:
            return rules.covers(new, old)
        gave = rules.served_by(frozenset([old]))
        gave = gave - {old[:2]} or gave
        candidates = (edit.candidate for edit in models.edits_for(None).values())
        return bool(gave) and any(gave <= given for given in _served(new, candidates))


_Earlier = Callable[[Operation], Operation | None] | None


def _restricts(model: ModelOperation, operation: TupleOperation, owner: Owner) -> bool:
    """An edit that has no live model restricts no FGATuple that names another FGAModel."""
    if (target := model.target) is None:
        return True
    state, scope = target.state, target.edit.scope
    is_apart = owner.source.model_name not in (None, state.name, state.beside) and not state.live
    return not is_apart and (scope is None or operation.form[:2] in scope)


def _served(form: Form, models: Iterable[Model | None]) -> Iterator[set[tuple[str, str]]]:
    return (set(Rules.of(model).served_by(frozenset([form]))) for model in models if model)


def _must_find(model: ModelOperation, operation: TupleOperation) -> bool:
    if model.action is Action.BRIDGE:
        return operation.is_revocation and operation.does(Effect.BLOCK, model.widened)
    if operation.cause is Cause.RENAMED and operation.is_write:
        if not (operation.needs or operation.narrows or operation.replaces or model.retired):
            return False  # it is another edit's rename
        name, action = operation.needs or (model.name, None)
        return name == model.name or action is Action.BRIDGE
    return operation.narrows and operation.does(Effect.BLOCK, model.widened)
