"""Follows the order from each hold, so that whatever waits has a path to one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import filterfalse

from fgaops.planning.holds.causes import Hold
from fgaops.planning.operations.kinds import ModelOperation, Operation, TupleOperation
from fgaops.planning.order import Order


@dataclass
class Waits:
    causes: dict[Operation, Operation | Hold] = field(default_factory=dict)
    """For each operation that is not free: its own hold, or one operation that it comes after."""
    cycle: list[TupleOperation] = field(default_factory=list)
    """What must come both before a model and after it. The model goes first."""

    def path(self, operation: Operation) -> Iterator[Operation | Hold]:
        """It ends with a hold, or with an operation that is free and has yet to be done."""
        seen, step = {operation}, self.causes.get(operation)
        while step is not None and step not in seen:
            yield step
            if isinstance(step, Hold):
                return
            seen.add(step)
            step = self.causes.get(step)


def waits_of(order: Order, holds: Iterable[tuple[Operation, Hold]]) -> Waits:
    """Tuple operations that only wait for each other are free: they share a transaction."""
    waits = Waits(dict(holds))
    causes = waits.causes
    _spread(order, causes, list(causes), [*order.models, *order.tuples])
    # A model is a Write of its own. So what comes after it waits, and it waits for the rest.
    models: list[Operation] = [model for model in order.models if model not in causes]
    befores = {m: order.before(m) for m in order.models if m not in causes}
    # What a model must find gives up its continuity, unless a bridge will provide for that.
    musts = (one for ones in befores.values() for one in ones if one in order.successors)
    cuts = [one for one in musts if not order.awaits_a_bridge(one)]
    _spread(order, causes, models, order.tuples, cuts)
    stuck: list[ModelOperation] = []
    for model, before in befores.items():
        if free := next((one for one in before if one not in causes), None):
            causes[model] = free
        elif before:
            stuck.append(model)
    if stuck and len(stuck) == len(befores):
        waits.cycle = [one for one in befores[stuck.pop(0)] if one.narrows]
    causes.update((model, befores[model][0]) for model in stuck)
    return waits


def _spread(
    order: Order,
    causes: dict[Operation, Operation | Hold],
    front: list[Operation],
    operations: Iterable[Operation],
    cuts: Iterable[Operation] = (),
) -> None:
    while front and (operations := list(filterfalse(causes.__contains__, operations))):
        if (earlier := order.after(front, cuts=cuts)) is None:
            return
        found = {one: first for one in operations if (first := earlier(one))}
        causes.update(found)
        front = list(found)
