"""A model's rewrites as one graph of terms, each marked as granting, blocking or both."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Set
from dataclasses import dataclass, field
from enum import Enum, IntFlag, auto
from functools import lru_cache
from typing import NamedTuple, Self

import orjson

from fgaops.language.documents import Json
from fgaops.language.model import Model, Restriction, computed, inherited, leaves, operands
from fgaops.language.tuples import Key

Branch = tuple[str, str, Hashable]
"""One operand of a relation's outermost `or`: the type, the relation, and what it says."""


class Effect(IntFlag):
    """A block is reached through the right side of an odd number of `but not`."""

    NONE = 0
    GRANT = 1
    BLOCK = 2
    BOTH = 3

    @property
    def flipped(self) -> "Effect":
        return _FLIPPED[self]


_FLIPPED = (Effect.NONE, Effect.BLOCK, Effect.GRANT, Effect.BOTH)


class Form(NamedTuple):
    """All that a model can tell of a tuple."""

    type: str
    relation: str
    user_type: str
    userset: str

    @classmethod
    def of(cls, key: Key) -> "Form":
        object_type, user = key.object.partition(":")[0], key.user
        return _form(object_type, key.relation, user.partition(":")[0], user.partition("#")[2])


_form = lru_cache(maxsize=1024)(Form)  # a large change then shares a few objects


class Operator(Enum):
    ANY = auto()
    ALL = auto()
    NOT = auto()
    STORED = auto()
    """A tuple of the term's form names the user."""
    LINK = auto()
    """A tuple of the term's form leads to another object, where the operand holds."""


@dataclass(eq=False, slots=True)
class Term:
    operator: Operator
    form: Form | None = None
    operands: list["Term"] = field(default_factory=list)
    users: list["Term"] = field(default_factory=list)
    """The terms that have this one as an operand."""
    effect: Effect = Effect.NONE
    is_root: bool = False
    """A relation that is there to be asked about, since no other builds on it."""

    @property
    def is_link(self) -> bool:
        return self.operator is Operator.LINK

    def over(self, terms: Iterable["Term"]) -> Self:
        for term in terms:
            self.operands.append(term)
            term.users.append(self)
        return self


class Graph:
    def __init__(self, model: Model) -> None:
        self.readers: dict[Form, list[Term]] = defaultdict(list)
        self.branches: dict[Branch, Term] = {}
        self._model = model
        self.relations = {(t, name): Term(Operator.ANY) for t, name, _ in model.relations()}
        self._inherited: dict[tuple[str, str, str], Term] = {}
        for type_name, name, relation in model.relations():
            for rewrite, restrictions in _branches(relation.rewrite, relation.restrictions):
                term = self._term(type_name, name, rewrite, restrictions)
                self.branches[type_name, name, self._wording(rewrite, restrictions)] = term
                self.relations[type_name, name].over([term])
        _spread_effects(self._roots())

    def _wording(self, rewrite: Json, restrictions: tuple[Restriction, ...]) -> Hashable:
        conditions = self._model.conditions
        expressions = (conditions.get(r.condition, {}).get("expression") for r in restrictions)
        text = orjson.dumps(rewrite, option=orjson.OPT_SORT_KEYS).decode()  # the bytes are padded
        return text, restrictions, *expressions

    def _term(
        self, type_name: str, name: str, rewrite: Json, restrictions: tuple[Restriction, ...]
    ) -> Term:
        if "this" in rewrite:
            direct = (self._reader(type_name, name, r, r.relation) for r in restrictions)
            return Term(Operator.ANY).over(direct)
        if link := inherited(rewrite):
            return self._from(type_name, *link)
        if target := computed(rewrite):
            return self._relation(type_name, target)
        terms = [self._term(type_name, name, child, restrictions) for child in operands(rewrite)]
        if "difference" in rewrite:
            terms[1] = Term(Operator.NOT).over(terms[1:])
        return Term(Operator.ANY if "union" in rewrite else Operator.ALL).over(terms)

    def _from(self, type_name: str, target: str, via: str) -> Term:
        if (type_name, target, via) not in self._inherited:
            tupleset = self._model.types[type_name].get(via)
            self._inherited[type_name, target, via] = Term(Operator.ANY).over(
                self._reader(type_name, via, parent, target)
                for parent in (tupleset.restrictions if tupleset else ())
                if (parent.type, target) in self.relations
            )
        return self._inherited[type_name, target, via]

    def _reader(self, type_name: str, name: str, allowed: Restriction, target: str) -> Term:
        form = Form(type_name, name, allowed.type, allowed.relation)
        term = Term(Operator.LINK if target else Operator.STORED, form)
        self.readers[form].append(term)
        return term.over([self._relation(allowed.type, target)] if target else ())

    def _relation(self, type_name: str, name: str) -> Term:
        return self.relations.get((type_name, name)) or Term(Operator.ANY)

    def _roots(self) -> Iterator[Term]:
        """The relations that nothing builds on, but for themselves and each other."""
        relations, seen, starts = set(self.relations.values()), set[Term](), []
        for term in self.relations.values():
            if term not in seen:
                starts.append(term)
                seen |= closure([term], lambda term: term.operands, seen)
        seen.clear()
        for term in reversed(starts):  # only a later start can reach an earlier one
            if term not in seen:
                seen |= closure([term], lambda term: term.operands, seen)
                cycle = closure([term], lambda term: term.users) & relations
                yield from () if self._is_only_a_tupleset(term) else cycle

    def _is_only_a_tupleset(self, relation: Term) -> bool:
        """Its tuples do what the `from` that follows them does."""
        stored = (term.form for branch in relation.operands for term in branch.operands)
        return any(
            form and not form.userset and any(term.is_link for term in self.readers[form])
            for form in stored
        )


def _branches(
    rewrite: Json, restrictions: tuple[Restriction, ...]
) -> Iterator[tuple[Json, tuple[Restriction, ...]]]:
    if "union" in rewrite:
        for child in operands(rewrite):
            yield from _branches(child, restrictions)
    elif "this" in rewrite:
        yield from ((rewrite, (allowed,)) for allowed in restrictions)
    else:
        yield rewrite, restrictions if any("this" in leaf for leaf in leaves(rewrite)) else ()


def _spread_effects(roots: Iterable[Term]) -> None:
    stack = []
    for root in roots:
        root.is_root = True
        stack.append((root, Effect.GRANT))
    while stack:
        term, effect = stack.pop()
        if effect not in term.effect:
            term.effect |= effect
            passed = effect.flipped if term.operator is Operator.NOT else effect
            stack += ((operand, passed) for operand in term.operands)


def closure(
    starts: Iterable[Term], step: Callable[[Term], list[Term]], known: Set[Term] = frozenset()
) -> set[Term]:
    found = set(starts)
    stack = list(found)
    while stack:
        for term in step(stack.pop()):
            if term not in found and term not in known:
                found.add(term)
                stack.append(term)
    return found
