"""What a tuple can do under a model: grant, block, or both, and together with which others."""

from collections import defaultdict
from collections.abc import Iterable, Set
from functools import lru_cache
from typing import Self

from fgaops.language.model import MODELS_IN_USE, Model
from fgaops.language.terms import Branch, Effect, Form, Graph, Operator, Term, closure
from fgaops.language.tuples import Key


class Rules:
    """The rewrites of one model as a graph; or of several, where clients use them side by side."""

    def __init__(self, readers: dict[Form, list[Term]], branches: dict[Branch, Term]) -> None:
        self.readers = readers
        self.relations: dict[tuple[str, str], Term] = {}
        self._branches = branches
        self._effects = {form: _sum(terms) for form, terms in readers.items()}
        self._links = {form for form, terms in readers.items() if any(t.is_link for t in terms)}
        self.has_ambiguous_forms = Effect.BOTH in self._effects.values()
        self.meeting = lru_cache(maxsize=16)(self._meeting)
        self.traits = lru_cache(maxsize=256)(self._traits)
        self.served_by = lru_cache(maxsize=64)(self._served_by)

    @staticmethod
    @lru_cache(maxsize=MODELS_IN_USE)
    def of(model: Model) -> "Rules":
        graph = Graph(model)
        rules = Rules(dict(graph.readers), graph.branches)
        rules.relations = graph.relations
        return rules

    @classmethod
    def joined(cls, parts: Iterable["Rules"]) -> Self:
        readers: dict[Form, list[Term]] = defaultdict(list)
        for part in parts:
            for form, terms in part.readers.items():
                readers[form] += terms
        return cls(dict(readers), {})

    def effect(self, form: Form) -> Effect:
        """A form that no rule reads counts as a grant: nothing speaks against revoking it."""
        return self._effects.get(form) or Effect.GRANT

    def _traits(self, form: Form) -> tuple[Effect, bool]:
        """Its effect, and whether every tuple of it is shared."""
        return self.effect(form), bool(form.userset) or form in self._links

    def is_shared(self, key: Key, form: Form) -> bool:
        """Whether the tuple bears on more than one user: a userset, a wildcard or a parent."""
        return self.traits(form)[1] or key.user.endswith(":*")

    def _meeting(self, forms: frozenset[Form]) -> Set[Form]:
        """The forms that an answer can need together with one of `forms`."""
        reached, met, below = self._above(forms), set[Form](), list[Term]()
        for term in reached:
            inner = [operand for operand in term.operands if operand in reached]
            if Effect.BLOCK in term.effect:  # negated, an `or` is an `and`
                below.append(term)
            elif term.operator is Operator.ALL:
                below += (operand for operand in term.operands if inner != [operand])
            elif term.form and term.is_link:
                below += term.operands if term.form in forms else ()
                met.update([term.form] if inner else ())
        return met | _forms_below(below)

    def keeps_objects_apart(self, forms: Set[Form]) -> bool:
        """Whether no answer needs tuples of these forms on two different objects at once."""
        reached = self._above(forms)
        crossings = [term for term in reached if term.is_link and term.operands[0] in reached]
        for term in closure(crossings, lambda term: term.users):
            inner = sum(operand in reached for operand in term.operands)
            joins = term.operator is Operator.ALL and inner > 1
            if joins or Effect.BLOCK in term.effect or term.form in forms:
                return False
        return True

    def favoured_over(self, other: "Rules") -> Set[Form]:
        """The forms that may give more under this model than under `other`."""
        own = (term for said, term in self._branches.items() if said not in other._branches)
        theirs = (term for said, term in other._branches.items() if said not in self._branches)
        blocks = _forms_below(term for term in theirs if Effect.BLOCK in term.effect)
        return _forms_below(own) | other.meeting(frozenset(blocks))

    def blocks_unknown_to(self, other: "Rules") -> Set[Form]:
        return {
            form
            for form, effect in self._effects.items()
            if Effect.BLOCK in effect and Effect.BLOCK not in other.effect(form)
        }

    def _served_by(self, forms: frozenset[Form]) -> Set[tuple[str, str]]:
        """The relations to which the forms contribute, each as its type and name."""
        above = self._above(forms)
        return {said[:2] for said, term in self._branches.items() if term in above}

    def _above(self, forms: Set[Form]) -> set[Term]:
        readers = (term for form in forms for term in self.readers.get(form, ()))
        return closure(readers, lambda term: term.users)


def _forms_below(terms: Iterable[Term]) -> set[Form]:
    return {term.form for term in closure(terms, lambda term: term.operands) if term.form}


def _sum(terms: Iterable[Term]) -> Effect:
    effect = Effect.NONE
    for term in terms:
        effect |= term.effect
    return effect
