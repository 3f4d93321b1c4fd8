"""Shapes that OpenFGA takes today, but has announced that it will refuse.

Its weighted graph cannot be built with either, which turns its faster algorithms off for the
whole model.
"""

from collections.abc import Iterable, Iterator

from fgaops.language.model import Model, inherited, leaves
from fgaops.language.rules import Rules
from fgaops.language.semantics import Finding
from fgaops.language.terms import Operator, Term, closure, postorder

CONSEQUENCE = "slows the whole model, and that OpenFGA has announced it will refuse"


def slow_shapes(model: Model) -> list[Finding]:
    return [*_joins_on_cycles(model), *_uneven_parents(model)]


def _joins_on_cycles(model: Model) -> Iterator[Finding]:
    terms = closure(Rules.of(model).relations.values(), lambda term: term.operands)
    joins = {term for term in terms if term.operator is Operator.ALL}
    recurring = joins.intersection(_on_cycles(joins))
    holders = closure(recurring, lambda term: [] if term.name else term.users)
    for name in sorted(term.name for term in holders if term.name):
        cure = "let one relation recur with `or` alone, and restrict it in another"
        yield name, f"{'#'.join(name)}: `and` or `but not` lies on a recursive cycle; {cure}"


def _uneven_parents(model: Model) -> Iterator[Finding]:
    for type_name, name, relation in model.relations():
        for target, via in dict.fromkeys(filter(None, map(inherited, leaves(relation.rewrite)))):
            parents = tupleset.restrictions if (tupleset := model.types[type_name].get(via)) else ()
            if lacking := sorted(
                {p.type for p in parents if target not in model.types.get(p.type, ())}
            ):
                what = f"`{target} from {via}`, but {' and '.join(lacking)} lacks {target}"
                cure = f"define it there, or split {via} by type"
                yield (type_name, name, target), f"{type_name}#{name}: {what}; {cure}"


def _on_cycles(starts: Iterable[Term]) -> Iterator[Term]:
    """Kosaraju's algorithm. No term is its own operand."""
    finished = postorder(starts, lambda term: term.operands)
    seen, placed = set(finished), set[Term]()
    for term in reversed(finished):
        if term not in placed:
            component = closure([term], lambda each: each.users, placed) & seen
            placed |= component
            yield from component if len(component) > 1 else ()
