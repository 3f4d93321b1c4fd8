"""What a model costs OpenFGA to validate.

The server looks for loops by walking every path through a type's relations. It looks for a way in
to each relation across types, and forgets a type when it leaves it. It goes on with both after its
client has left. So 2 kB of DSL can take a core from all of its stores for hours.
"""

import graphlib
from collections.abc import Generator, Mapping
from contextlib import suppress

from fgaops.language.compiler import Compiled
from fgaops.language.documents import Json
from fgaops.language.model import Model, Relation, computed, inherited, leaves, operands
from fgaops.language.source import SourceError
from fgaops.language.terms import Name

MAX_PATH_STEPS = 100_000_000
SEARCH_STEPS, SEARCH_STEPS_PER_RELATION = 100_000, 500

_Step = tuple[Name, Json]


def refuse_costly(compiled: Compiled) -> Compiled:
    if (costliest := _too_costly(compiled.model)) is None:
        return compiled
    message = (
        f"{'#'.join(costliest)} is defined through so many other relations that OpenFGA would take"
        " too long to validate the model; use fewer layers, and name no relation that another"
        " operand includes"
    )
    raise SourceError([compiled.place(*costliest).mistake(message)])


def _too_costly(model: Model) -> Name | None:
    """The costliest relation, if either walk of the server is too long."""
    paths = {
        (type_name, name): count
        for type_name, relations in model.types.items()
        for name, count in path_steps(relations).items()
    }
    if sum(paths.values()) > MAX_PATH_STEPS:
        return max(paths, key=paths.__getitem__)
    limit = max(SEARCH_STEPS, SEARCH_STEPS_PER_RELATION * len(paths))
    searches = search_steps(model, limit)
    return max(searches, key=searches.__getitem__) if sum(searches.values()) > limit else None


def named_siblings(relations: Mapping[str, Relation]) -> dict[str, list[str]]:
    """For each relation of a type, those that its rule names without 'from'."""
    return {
        name: [n for n in map(computed, leaves(relation.rewrite)) if n and n in relations]
        for name, relation in relations.items()
    }


def path_steps(relations: Mapping[str, Relation]) -> dict[str, int]:
    """The summed length of the paths from each relation that leads into no loop."""
    siblings = named_siblings(relations)
    order = graphlib.TopologicalSorter(siblings)
    with suppress(graphlib.CycleError):  # the server may walk the rest before it meets the loop
        order.prepare()
    paths, steps = dict[str, int](), dict[str, int]()
    while ready := order.get_ready():
        for name in ready:
            paths[name] = 1 + sum(paths[named] for named in siblings[name])
            steps[name] = paths[name] + sum(steps[named] for named in siblings[name])
        order.done(*ready)
    return steps


def search_steps(model: Model, limit: int) -> dict[Name, int]:
    """How long the search for a way in is, for each relation. It stops once past the limit."""
    steps = dict[Name, int]()
    for type_name, name, relation in model.relations():
        visited: dict[str, dict[str, bool]] = {}
        stack = [_search(model, visited, (type_name, name), relation.rewrite)]
        count, answer = 1, None
        while stack and count <= limit:  # a stack of our own, as a chain may be thousands long
            try:
                stack.append(_search(model, visited, *stack[-1].send(answer)))
                count, answer = count + 1, None
            except StopIteration as end:
                stack.pop()
                answer = end.value
        steps[type_name, name] = count
        if (limit := limit - count) < 0:
            break
    return steps


def _search(
    model: Model, visited: dict[str, dict[str, bool]], name: Name, rewrite: Json
) -> Generator[_Step, bool | None, bool]:
    """Whether a user can come to hold this part of a relation. It yields what it must ask."""
    type_name, relation = name
    if is_known := type_name in visited:
        visited[type_name][relation] = False
    if children := operands(rewrite):
        decisive = "union" in rewrite
        for child in children:
            if (yield name, child) is decisive:
                return decisive
        return not decisive
    own, found = visited.setdefault(type_name, {relation: False}), False
    for target in _targets(model, name, rewrite):
        if target is None:
            found = own[relation] = True
        elif target[1] in visited.get(target[0], ()):
            found = visited[target[0]][target[1]] and "this" not in rewrite
        elif defined := model.types.get(target[0], {}).get(target[1]):
            found = bool((yield target, defined.rewrite))
        if found:
            break
    if not is_known:
        del visited[type_name]
    return found


def _targets(model: Model, name: Name, leaf: Json) -> list[Name | None]:
    """The relations that it leads to, in order. None stands for a user."""
    relations = model.types[name[0]]
    if link := inherited(leaf):
        parents = relations[link[1]].restrictions if link[1] in relations else ()
        return [(parent.type, link[0]) for parent in parents]
    if (sibling := computed(leaf)) is not None:
        return [(name[0], sibling)]
    return [(r.type, r.relation) if r.relation else None for r in relations[name[1]].restrictions]
