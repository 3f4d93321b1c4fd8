"""What a model costs OpenFGA to validate.

The server looks for loops by walking every path through a type's relations, and goes on after its
client has left. So 2 kB of DSL can take a core from all of its stores for hours.
"""

import graphlib
from collections.abc import Mapping
from contextlib import suppress

from fgaops.language.compiler import Compiled
from fgaops.language.model import Relation, computed, leaves
from fgaops.language.source import SourceError

MAX_PATH_STEPS = 100_000_000


def refuse_costly(compiled: Compiled) -> Compiled:
    steps = {
        (type_name, name): count
        for type_name, relations in compiled.model.types.items()
        for name, count in path_steps(relations).items()
    }
    if sum(steps.values()) <= MAX_PATH_STEPS:
        return compiled
    costliest = max(steps, key=steps.__getitem__)
    message = (
        f"{'#'.join(costliest)} is defined through so many other relations that OpenFGA would take"
        " too long to validate the model; use fewer layers, and name no relation that another"
        " operand includes"
    )
    raise SourceError([compiled.place(*costliest).mistake(message)])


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
