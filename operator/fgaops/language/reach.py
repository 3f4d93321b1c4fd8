"""What the answer for one relation can rest on."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from fgaops.language.documents import Json
from fgaops.language.model import INLINE_EXPRESSION, Model, Restriction
from fgaops.language.rules import Rules
from fgaops.language.terms import Operator, Term, closure


class UserKind(NamedTuple):
    type: str
    relation: str = ""
    """Set for usersets."""


def user_kinds(model: Model, object_type: str, relation: str) -> list[UserKind]:
    """The kinds of user that can have the relation. A parent is no user."""
    forms = (
        term.form
        for term in _terms_below(model, object_type, relation)
        if term.form and (term.form.userset or not term.is_link)
    )
    return sorted({UserKind(form.user_type, form.userset) for form in forms})


@lru_cache(maxsize=1024)
def can_be_blocked(model: Model, object_type: str, relation: str) -> bool:
    terms = _terms_below(model, object_type, relation)
    return any(term.operator is Operator.NOT for term in terms)


@lru_cache(maxsize=1024)
def building_on(model: Model, object_type: str, relation: str) -> frozenset[str]:
    """The other relations that this one helps to hold on the same object."""
    return frozenset(term.name[1] for term in _above(model, object_type, relation) if term.name) - {
        relation
    }


@lru_cache(maxsize=1024)
def restricting(model: Model, object_type: str, relation: str) -> tuple[str, ...]:
    """Of those, the ones whose own rule has an `and` or a `but not` on the way."""
    joins = (t for t in _above(model, object_type, relation) if t.operator is Operator.ALL)
    holders = closure(joins, lambda term: [] if term.name else term.users)
    return tuple(sorted({term.name[1] for term in holders if term.name} - {relation}))


def _above(model: Model, object_type: str, relation: str) -> set[Term]:
    return closure(
        [Rules.of(model).relations[object_type, relation]],
        lambda term: [t for t in term.users if t.operator in (Operator.ANY, Operator.ALL)],
    )


@lru_cache(maxsize=1024)
def is_conditional(model: Model, object_type: str, relation: str) -> bool:
    return any(allowed.condition for allowed in _restrictions(model, object_type, relation))


def context_read_by(model: Model, object_type: str, relation: str, context: Json) -> Json:
    """The part of `context` that some condition on the way may read."""
    names = _parameters(model, object_type, relation) if context else None
    return context if names is None else {name: context[name] for name in names & context.keys()}


@lru_cache(maxsize=1024)
def _parameters(model: Model, object_type: str, relation: str) -> frozenset[str] | None:
    """None if tuples bring their own expressions, which may read anything."""
    conditions = {allowed.condition for allowed in _restrictions(model, object_type, relation)}
    if INLINE_EXPRESSION in conditions:
        return None
    return frozenset(name for condition in conditions for name in model.parameters(condition))


def _restrictions(model: Model, object_type: str, relation: str) -> Iterator[Restriction]:
    for term in _terms_below(model, object_type, relation):
        if term.form:
            yield from model.types[term.form.type][term.form.relation].restrictions


def _terms_below(model: Model, object_type: str, relation: str) -> set[Term]:
    start = Rules.of(model).relations.get((object_type, relation))
    return closure([start], lambda term: term.operands) if start else set()
