"""A model's rewrites as one graph of terms, each marked as granting, blocking or both."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Set
from dataclasses import dataclass, field
from enum import Enum, IntFlag, auto
from functools import lru_cache
from typing import NamedTuple, Self, TypeVar

import orjson

from fgaops.language.documents import Json
from fgaops.language.model import Model, Restriction, computed, inherited, leaves, operands
from fgaops.language.tuples import Key

Node = TypeVar("Node")

Branch = tuple[str, str, Hashable]
"""One operand of a relation's outermost `or`: the type, the relation, and what it says."""


class Effect(IntFlag):
    """A block is reached through the right side of a `but not`. A second one turns it back."""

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

    @classmethod
    def exactly(cls, key: Key) -> "Form":
        """As `of`, but a wildcard has a form of its own, with the userset `*`."""
        target, relation, user = key
        userset = "*" if user.endswith(":*") else user.partition("#")[2]
        return _form(target.partition(":")[0], relation, user.partition(":")[0], userset)


_form = lru_cache(maxsize=1024)(Form)  # a large change then shares a few objects

Name = tuple[str, str]
"""A type and one of its relations."""
Slot = tuple[Form, str]
"""One entry of a `[...]` list: an exact form, and the name of its condition."""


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
    """Where an answer ends: a relation that no other builds on, or a relation's own `but not`."""
    name: Name | None = None
    """Set on the term of a whole relation."""
    slot: Slot | None = None

    @property
    def is_link(self) -> bool:
        return self.operator is Operator.LINK

    def over(self, terms: Iterable["Term"]) -> Self:
        for term in terms:
            self.operands.append(term)
            term.users.append(self)
        return self


class Graph:
    def __init__(self, model: Model, blocks: Set[Name] = frozenset()) -> None:
        """`blocks` are relations that an application reads as restrictions, by itself."""
        self.readers: dict[Form, list[Term]] = defaultdict(list)
        self.branches: dict[Branch, Term] = {}
        self._model = model
        self.relations = {
            (t, name): Term(Operator.ANY, name=(t, name)) for t, name, _ in model.relations()
        }
        self._inherited: dict[tuple[str, str, str], Term] = {}
        for type_name, name, relation in model.relations():
            for rewrite, restrictions in _branches(relation.rewrite, relation.restrictions):
                term = self._term(type_name, name, rewrite, restrictions)
                self.branches[type_name, name, self._wording(rewrite, restrictions)] = term
                self.relations[type_name, name].over([term])
        roots = list(self._roots())
        if declared := [self.relations[name] for name in blocks & self.relations.keys()]:
            granted = Term(Operator.ANY).over(root for root in roots if root not in declared)
            blocked = Term(Operator.NOT).over([Term(Operator.ANY).over(declared)])
            roots = [Term(Operator.ALL).over([granted, blocked])]
        # Applications ask about inner relations too, so every `but not` blocks.
        _spread_effects([*roots, *_exclusions(self.branches.values())])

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
        slot = form._replace(userset="*") if allowed.wildcard else form, allowed.condition
        term = Term(Operator.LINK if target else Operator.STORED, form, slot=slot)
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
        stored = (t for b in relation.operands for t in b.operands if t.operator is Operator.STORED)
        forms = (term.form for term in stored if term.form and term.form[:2] == relation.name)
        return any(term.is_link for form in forms for term in self.readers[form])


def _exclusions(terms: Iterable[Term]) -> Iterator[Term]:
    """The outermost `but not` within these, as far as their own relation goes."""
    for term in terms:
        if term.operator is Operator.NOT:
            yield term
        elif not (term.name or term.form):
            yield from _exclusions(term.operands)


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
    front, effect = list(roots), Effect.GRANT
    for root in front:
        root.is_root = True
    granting, blocking, negation = set[Term](), set[Term](), Operator.NOT
    while front:  # as far as the next `but not`, behind which the effect is the opposite
        known = granting if effect is Effect.GRANT else blocking
        reached = closure(front, lambda t: [] if t.operator is negation else t.operands, known)
        front = [o for term in reached - known if term.operator is negation for o in term.operands]
        known |= reached
        effect = effect.flipped
    for effect, terms in (
        (Effect.GRANT, granting),
        (Effect.BLOCK, blocking),
        (Effect.BOTH, granting & blocking),
    ):
        for term in terms:
            term.effect = effect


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


def postorder(starts: Iterable[Node], step: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """As `closure`, each after those that it leads to, except on a cycle."""
    finished, seen, stack = list[Node](), set[Node](), [(term, False) for term in starts]
    while stack:
        term, is_done = stack.pop()
        if is_done:
            finished.append(term)
        elif term not in seen:
            seen.add(term)
            stack += [(term, True), *((following, False) for following in step(term))]
    return finished
