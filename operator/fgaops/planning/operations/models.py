"""The operations on models: write a bridge, a candidate or a former one again; publish; drain."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from functools import lru_cache

from fgaops.language.bridge import bridge
from fgaops.language.changes import may_strand_tuples
from fgaops.language.comparison import Comparison
from fgaops.language.model import Model, StoredModel
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name, Slot
from fgaops.planning.desired.forms import forms_of
from fgaops.planning.desired.models import Target
from fgaops.planning.desired.renames import Pairs, Renames, later_names, pairs_between
from fgaops.planning.observed.models import Former, Models, Rename
from fgaops.planning.operations.kinds import Action, ModelOperation, Slots

_Use = tuple[Slot, Effect]


def model_operations(
    models: Models, targets: Iterable[Target], renames: Renames, needs: Set[tuple[str, Action]]
) -> Iterator[ModelOperation]:
    """`needs` is what the tuples wait for."""
    for target in targets:
        name, candidate = target.state.name, target.edit.candidate
        if (name, Action.BRIDGE) in needs and not target.is_restore and candidate:
            start = _bridgehead(models)
            revived = _by_form((slot, Effect.GRANT) for slot in _slots(candidate) - _slots(start))
            yield ModelOperation(
                name, Action.BRIDGE, _bridge(start, candidate), target, widened=revived
            )
        yield _switch(target, models, renames)
    for state in models.states:
        for former in state.draining:
            if state.live and (drain := _drain(state.name, former, state.live, models, renames)):
                yield drain


def _drain(
    name: str, former: Former, live: StoredModel, models: Models, renames: Renames
) -> ModelOperation | None:
    """Another FGAModel may still declare the former. It is then only too wide by its old forms."""
    old, new, names = former.stored.model, live.model, renames.names.get(name, ())
    retired = {form for form, _ in pairs_between(old, new, names)}
    is_declared = former.stored in models.live.values()
    if is_declared and not retired:
        return None
    return ModelOperation(
        name,
        Action.PUBLISH if former.until is None else Action.DRAIN,
        former=former,
        narrowed=_by_form(_excess(old, new, models.blocks, names, renames.pairs, False)),
        retired=set() if is_declared else retired,
    )


def bridge_to(candidate: Model, models: Models) -> Model:
    return _bridge(_bridgehead(models), candidate)


def _bridgehead(models: Models) -> Model:
    start = models.bridge or models.base
    assert start  # with no model, no tuple is written ahead
    return start.model


_bridge = lru_cache(maxsize=4)(bridge)


def _switch(target: Target, models: Models, renames: Renames) -> ModelOperation:
    new, olds, blocks = target.edit.candidate, target.olds, models.blocks
    names = renames.names.get(target.state.name, ())
    action = Action.RESTORE if target.is_restore else Action.SWITCH
    operation = ModelOperation(target.state.name, action, new, target)
    if new is None:
        operation.narrowed = None if olds else {}
        return operation
    narrowed, widened, unblocked = set[_Use](), set[_Use](), set[Form]()
    for old in olds:
        narrowed |= _excess(old, new, blocks, names, renames.pairs)
        widened |= _excess(new, old, blocks)
        unblocked |= Rules.of(old, blocks).blocks_unknown_to(Rules.of(new, blocks))
    if olds and not target.is_restore and target.edit.cleared_at is not None:
        # Under a bridge, a new form of an old relation is read by the old rules.
        added = _slots(new) - _slots(olds[0])
        if read := {s for s in added if s[0].relation in olds[0].types.get(s[0].type, ())}:
            excess = _excess(bridge_to(new, models), new, blocks, names, renames.pairs)
            narrowed |= {use for use in excess if use[0] in read}
    operation.narrowed, operation.widened = _by_form(narrowed), _by_form(widened)
    operation.unblocked = unblocked
    operation.retired = {form for old in olds for form, _ in pairs_between(old, new, names)}
    operation.concerns_tuples = bool(narrowed) or any(
        may_strand_tuples(old, new) or not forms_of(old).isdisjoint(operation.widened)
        for old in olds
    )
    return operation


@lru_cache(maxsize=16)
def _excess(
    first: Model,
    second: Model,
    blocks: frozenset[Name],
    names: tuple[Rename, ...] = (),
    under_way: Pairs = frozenset(),
    counts_lost_relations: bool = True,
) -> Set[_Use]:
    twins = pairs_between(first, second, names) & under_way
    comparison = Comparison(first, second, blocks, lambda name: later_names(name, names), twins)
    return comparison.excess(counts_lost_relations=counts_lost_relations)


def _slots(model: Model) -> set[Slot]:
    return {term.slot for terms in Rules.of(model).readers.values() for term in terms if term.slot}


def _by_form(uses: Iterable[_Use]) -> Slots:
    found: dict[Form, dict[str, Effect]] = defaultdict(dict)
    for (form, condition), effect in uses:
        found[form][condition] = found[form].get(condition, Effect.NONE) | effect
    return dict(found)
