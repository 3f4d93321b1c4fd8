"""Maps the forms that a new model no longer takes to forms that it does take."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import product

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name
from fgaops.language.tuples import Key
from fgaops.planning.desired.forms import effect_of, forms_of, names_in, respelled
from fgaops.planning.desired.inference import Evidence, infer
from fgaops.planning.desired.models import Target
from fgaops.planning.observed.models import Models, ModelState, Rename

Pairs = frozenset[tuple[Form, Form]]
"""Each an old form and a new one."""


@dataclass(frozen=True)
class Renames:
    names: Mapping[str, tuple[Rename, ...]] = field(default_factory=dict)
    """By FGAModel: all that it declares, has recorded, or is seen to have."""
    pairs: Pairs = frozenset()
    """Those that are under way."""
    blocks: Pairs = frozenset()
    """Of those, the ones whose old form is written if it is missing."""
    declared: Pairs = frozenset()
    """Of those, the ones that are no guess."""
    compiled: Pairs = frozenset()
    """Of those, the ones whose new model compiles. The others rest on tuples alone."""

    def __bool__(self) -> bool:
        return bool(self.names)

    @cached_property
    def all_names(self) -> tuple[Rename, ...]:
        return tuple(rename for names in self.names.values() for rename in names)

    @cached_property
    def _old_forms(self) -> dict[Form, list[Form]]:
        found = defaultdict(list)
        for old, new in sorted(self.pairs):
            found[new].append(old)
        return dict(found)

    @cached_property
    def _new_forms(self) -> dict[Form, list[Form]]:
        found = defaultdict(list)
        for old, new in self.pairs:
            found[old].append(new)
        return dict(found)

    @cached_property
    def _other_forms(self) -> Callable[[Form], Set[Form]]:
        return lru_cache(maxsize=1024)(partial(_spellings, self.all_names))

    def old_forms(self, new: Form) -> Sequence[Form]:
        return self._old_forms.get(new, ())

    def new_forms(self, old: Form) -> Sequence[Form]:
        return self._new_forms.get(old, ())

    def spellings(self, key: Key) -> list[Key]:
        """The tuple under every other name that it has had or will have."""
        if not self.names:
            return []
        own = Form.exactly(key)
        return [respelled(key, form, own) for form in self._other_forms(own)]

    def ambiguous(self, name: str) -> list[Form]:
        """The old forms for which an FGAModel's inferred renames give several new ones."""
        successors = Counter(r.old for r in self.names.get(name, ()) if r.is_inferred)
        inferred = {old for old, count in successors.items() if count > 1}
        olds = Counter(old for old, _ in self.pairs if inferred.intersection(names_of(old)))
        return sorted(old for old, count in olds.items() if count > 1)


def renames_of(models: Models, targets: list[Target], evidence: Evidence) -> Renames:
    names, marked = {}, models.blocks
    pairs, blocks, declared, compiled = Pairs(), Pairs(), Pairs(), Pairs()
    cleared = [t.edit.candidate for t in targets if t.edit.cleared_at is not None]
    asked = [*filter(None, cleared), *(stored.model for stored in models.live.values())]
    for state in models.states:
        own = [target for target in targets if target.state is state]
        names[state.name] = known = _names(state, own, evidence)
        # A name that is taken up again means something else, so its old tuples must go.
        edits = (target.edit for target in own if not target.is_restore)
        coming = (edit.candidate for edit in edits if edit.cleared_at is not None)
        reused = {form for model in coming if model for form in forms_of(model)}
        for old, new in _transitions(state, own):
            found = {pair for pair in pairs_between(old, new, known) if pair[0] not in reused}
            found -= {p for p in found if any(_is_misread(p[0], old, m, marked) for m in asked)}
            pairs |= found
            declared |= found & pairs_between(old, new, state.declared_renames)
            compiled |= found if new else Pairs()
            blocks |= {p for p in found if new and Effect.BLOCK in effect_of(old, p[0], marked)}
    names = {name: known for name, known in names.items() if known}
    return Renames(names, pairs, blocks, declared, compiled)


def _is_misread(form: Form, old: Model, other: Model, blocks: frozenset[Name]) -> bool:
    """Whether another FGAModel's rules grant by what was only a block."""
    is_block = effect_of(old, form, blocks) is Effect.BLOCK
    if not (is_block and form in forms_of(other)):
        return False
    is_used = len(Rules.of(other).served_by(frozenset([form]))) > 1
    return is_used and Effect.GRANT in effect_of(other, form, blocks)


def _transitions(state: ModelState, targets: list[Target]) -> Iterator[tuple[Model, Model | None]]:
    drained = [former.stored.model for former in state.draining]
    yield from ((old, state.live.model) for old in drained if state.live)
    for target in targets:
        yield from ((old, target.edit.candidate) for old in (*target.olds, *drained))


def _names(state: ModelState, targets: list[Target], evidence: Evidence) -> tuple[Rename, ...]:
    """What was inferred stands once its model is live. Until then more tuples may tell more."""
    live = state.live and state.live.model
    recorded = state.recorded_renames
    if state.edit:
        had = (former.stored.model for former in state.formers)
        settled = {name for model in (live, *had) if model for name in names_in(model)}
        recorded = tuple(rename for rename in recorded if rename.new in settled)
    known = state.declared_renames + recorded
    transitions: list[tuple[Model, Model | None]]
    transitions = [(former.stored.model, live) for former in state.formers if live]
    transitions += [(old, target.edit.candidate) for target in targets for old in target.olds]
    for old, new in transitions:
        known += infer(old, new, pairs_between(old, new, known), evidence)
    return tuple({rename[:2]: rename for rename in reversed(known)}.values())[::-1]


@lru_cache(maxsize=16)
def pairs_between(old: Model, new: Model | None, renames: tuple[Rename, ...]) -> Pairs:
    """Without a new model, as when it does not compile, every name that the old lacks counts."""
    pairs = set[tuple[Form, Form]]()
    for form in forms_of(old) - (forms_of(new) if new else set()):
        later = _renamed(form, renames)
        if new is None:
            pairs.update((form, each) for each in set(later) - forms_of(old))
        elif taken := forms_of(new).intersection(later):
            nearest = min(map(later.__getitem__, taken))
            pairs.update((form, each) for each in taken if later[each] == nearest)
    return frozenset(pairs)


def false_rename(declared: tuple[Rename, ...], old: Model, new: Model) -> str | None:
    """An entry that this edit contradicts would promise a drain, and give none."""
    before, after = names_in(old), names_in(new)
    used = {name for form in forms_of(old) for name in names_of(form)}
    dropped = {name for form in forms_of(old) - forms_of(new) for name in names_of(form)}
    taken_over = used & {rename.new for rename in declared if rename.old in before - after}
    for index, rename in enumerate(declared):
        text = rename.as_status()
        if rename.old in used and after.isdisjoint(later_names(rename.old, declared)):
            return f"spec.renames[{index}]: the model has no {text['to']}; fix or drop the entry"
        if rename.old in (used - dropped) | taken_over and rename.new in after - before:
            return (
                f"spec.renames[{index}]: the model still has {text['from']}; remove it, or drop"
                " the entry. A later edit can use the name again"
            )
    return None


def names_of(form: Form) -> tuple[Name, ...]:
    return form[:2], form[2:], (form.type, ""), (form.user_type, "")


def _spellings(renames: tuple[Rename, ...], form: Form) -> Set[Form]:
    return _renamed(form, (*renames, *(Rename(r.new, r.old) for r in renames))).keys()


def _renamed(form: Form, renames: tuple[Rename, ...]) -> dict[Form, int]:
    """Each with the number of renames that lead to it."""
    objects, users = (later_names(name, renames).items() for name in (form[:2], form[2:]))
    return {Form(*a, *b): m + n for (a, m), (b, n) in product(objects, users) if m + n}


def later_names(name: Name, renames: tuple[Rename, ...]) -> dict[Name, int]:
    """Each with the number of renames that lead to it, the nearest first."""
    found, queue = {name: 0}, [name]
    for current in queue:
        for old, new, _ in renames:
            later = (new[0], current[1]) if old == (current[0], "") else new
            if old in (current, (current[0], "")) and later not in found:
                found[later] = found[current] + 1
                queue.append(later)
    return found
