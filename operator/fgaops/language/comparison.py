"""Which tuples may give more under one model than under another."""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, field

from fgaops.language.model import Model
from fgaops.language.rules import Rules, needed_with
from fgaops.language.terms import Effect, Form, Name, Operator, Slot, Term, closure

_Terms = frozenset[Term]
_NONE: _Terms = frozenset()


@dataclass
class Comparison:
    first: Model
    second: Model
    blocks: frozenset[Name] = frozenset()
    renamed: Callable[[Name], Iterable[Name]] = lambda _: ()
    """What the second model calls a relation that only the first has."""
    twins: Set[tuple[Form, Form]] = frozenset()
    """Pairs of forms, the first model's and the second's, that hold the same tuples."""
    _same: dict[Term, Term] = field(default_factory=dict)
    _own: Set[Term] = _NONE
    _known: dict[tuple[Term, Term], _Terms] = field(default_factory=dict)

    def excess(self, *, counts_lost_relations: bool = True) -> set[tuple[Slot, Effect]]:
        """Where a tuple may allow, under the first, what the second denies: as a grant by being
        there, or as a block by being absent."""
        own, other = (Rules.of(model, self.blocks).relations for model in (self.first, self.second))
        self._own, lost = closure(own.values(), _operands), list[Term]()
        for name, term in own.items():
            if same := other.get(name) or next(
                filter(None, map(other.get, self.renamed(name))), None
            ):
                self._same[term] = same
            elif counts_lost_relations and Effect.GRANT in term.effect:
                lost.append(term)
        try:
            unmatched = {found for pair in self._same.items() for found in self._unmatched(*pair)}
        except RecursionError:
            unmatched = set(own.values())
        terms = closure([*unmatched, *lost], _operands) | needed_with(unmatched)
        return {(term.slot, term.effect) for term in terms if term.slot}

    def _unmatched(self, own: Term, other: Term) -> set[Term]:
        found = set[Term]()
        if Effect.GRANT in own.effect:
            found.update(*(self._lacking(branch, other) for branch in own.operands))
        # A ban list gives more where it is shorter.
        if Effect.BLOCK in own.effect and any(self._lacking(b, own) for b in other.operands):
            found.add(own)
        return found

    def _lacking(self, term: Term, other: Term) -> _Terms:
        """Whenever `term` holds and `other` does not, one of these holds. None means never."""
        if (term, other) not in self._known:
            self._known[term, other] = frozenset([term])  # for a recursion that returns here
            self._known[term, other] = self._compare(term, other)
        return self._known[term, other]

    def _compare(self, term: Term, other: Term) -> _Terms:
        alternatives = other.operands if other.operator is Operator.ANY else []
        if term.name and any(self._is_same(term, each) for each in (other, *alternatives)):
            return _NONE  # a difference inside it is found there
        if term.operator is Operator.ANY:
            return _NONE.union(*(self._lacking(part, other) for part in term.operands))
        if other.operator is Operator.ALL:
            return _NONE.union(*(self._lacking(term, part) for part in other.operands))
        if term.operator is other.operator and self._is_as_strict(term, other):
            return _NONE
        # Most terms have their match close by, and a named relation leads far.
        if any(not self._lacking(term, part) for part in alternatives if not part.name):
            return _NONE
        options = [self._lacking(term, part) for part in alternatives]
        if term.operator is Operator.ALL:
            options += (self._lacking(part, other) for part in term.operands)
        return min(options, key=_breadth, default=frozenset([term]))

    def _is_same(self, term: Term, other: Term) -> bool:
        return self._same.get(term) is other or self._same.get(other) is term

    def _is_as_strict(self, term: Term, other: Term) -> bool:
        """For two `but not`, or two entries of a `[...]` list."""
        if not (term.slot and other.slot):
            return not self._lacking(other.operands[0], term.operands[0])
        (form, condition), (other_form, other_condition) = term.slot, other.slot
        pair = (form, other_form) if term in self._own else (other_form, form)
        return (
            (form == other_form or pair in self.twins)
            and condition == other_condition
            and _expression(self.first, condition) == _expression(self.second, condition)
            and not (term.is_link and self._lacking(term.operands[0], other.operands[0]))
        )


def _operands(term: Term) -> list[Term]:
    return term.operands


def _breadth(terms: _Terms) -> tuple[bool, int]:
    """The absence of a block goes together with everything that it blocks."""
    return any(term.operator is Operator.NOT for term in terms), len(terms)


def _expression(model: Model, condition: str) -> object:
    return model.conditions.get(condition, {}).get("expression")
