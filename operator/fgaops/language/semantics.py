"""The server's rules for a model, checked offline. Only the server can compile CEL."""

import graphlib
from collections.abc import Iterable, Iterator

from fgaops.language.compiler import Compiled
from fgaops.language.cost import named_siblings
from fgaops.language.model import INLINE_EXPRESSION, Model, Relation, computed, inherited, leaves
from fgaops.language.rules import Rules
from fgaops.language.source import Mistake
from fgaops.language.terms import Operator, Term, closure

Finding = tuple[tuple[str, ...], str]
Node = tuple[str, str]
"""A type and one of its relations."""


def check_semantics(compiled: Compiled) -> list[Mistake]:
    model = compiled.model
    findings = [*_check_names(model), *_check_references(model)]
    if not findings:  # a misspelt name would be reported again as a dead end
        findings = [*_check_cycles(model)] or [*_check_entry_points(model)]
    return [compiled.place(*path).mistake(message) for path, message in findings]


def _check_names(model: Model) -> Iterator[Finding]:
    if model.json.get("schema_version") not in ("1.1", "1.2"):
        yield (), "the schema version must be 1.1 or 1.2"
    if not model.types:
        yield (), "the model needs at least one type"
    if len(model.types) < len(model.json.get("type_definitions", ())):
        yield (), "a type is defined twice"
    names: list[tuple[tuple[str, ...], int]] = [
        *(((name,), 254) for name in model.types),
        *(((type_name, name), 50) for type_name, name, _ in model.relations()),
        *((("", name), 50) for name in model.conditions),
    ]
    for path, limit in names:
        if path[0] and path[-1] in ("self", "this"):
            yield path, f"'{path[-1]}' is reserved; choose another name"
        if len(path[-1]) > limit:
            yield path, f"this name is longer than {limit} characters"


def _check_references(model: Model) -> Iterator[Finding]:
    for type_name, name, relation in model.relations():
        for mention, message in (
            *_check_restrictions(model, relation),
            *_check_operands(model, type_name, relation),
        ):
            yield (type_name, name, mention), f"{type_name}#{name}: {message}"


def _check_restrictions(model: Model, relation: Relation) -> Iterator[tuple[str, str]]:
    if any("this" in leaf for leaf in leaves(relation.rewrite)) != bool(relation.restrictions):
        yield "", "'this' and directly_related_user_types must be given together"
    for allowed in relation.restrictions:
        if allowed.type not in model.types:
            yield allowed.type, f"the type '{allowed.type}' is not defined"
        elif allowed.relation and allowed.relation not in model.types[allowed.type]:
            yield allowed.type, f"'{allowed.type}' has no relation '{allowed.relation}'"
        if allowed.condition not in ("", INLINE_EXPRESSION, *model.conditions):
            yield allowed.condition, f"the condition '{allowed.condition}' is not defined"


def _check_operands(model: Model, type_name: str, relation: Relation) -> Iterator[tuple[str, str]]:
    siblings = model.types[type_name]
    for leaf in leaves(relation.rewrite):
        target, via = inherited(leaf) or (None, computed(leaf))
        if via is None:
            continue
        if via not in siblings:
            yield via, f"'{type_name}' has no relation '{via}'"
        elif target is not None:
            parents = siblings[via].restrictions
            if "this" not in siblings[via].rewrite or any(
                p.relation or p.wildcard for p in parents
            ):
                yield via, f"'{via}' follows 'from', so it must be only a list of plain types"
            elif not any(target in model.types.get(parent.type, ()) for parent in parents):
                yield target, f"no type that '{via}' allows has a relation '{target}'"


def _check_cycles(model: Model) -> Iterator[Finding]:
    for type_name, relations in model.types.items():
        try:
            graphlib.TopologicalSorter(named_siblings(relations)).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            yield (type_name, cycle[0]), f"relations of '{type_name}' loop: {' -> '.join(cycle)}"


def _check_entry_points(model: Model) -> Iterator[Finding]:
    relations = Rules.of(model).relations
    entered = _entered(relations.values())
    for (type_name, name), term in relations.items():
        if term not in entered:
            message = f"{type_name}#{name} can never hold a user: it has no entry point"
            yield (type_name, name), message


def _entered(relations: Iterable[Term]) -> set[Term]:
    """The terms that a user can come to hold. Each term is looked at once for each operand."""
    lacking = {
        term: len(term.operands) if term.operator is Operator.ALL else 1
        for term in closure(relations, lambda term: term.operands)
    }
    stack = [term for term in lacking if term.operator is Operator.STORED]
    entered = set(stack)
    while stack:
        for user in stack.pop().users:
            lacking[user] -= 1
            if lacking[user] == 0:
                entered.add(user)
                stack.append(user)
    return entered
