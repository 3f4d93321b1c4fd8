"""Step 5: packs the free operations into Writes, in an order that lets nobody in on the way.

Narrowing first and widening last is always safe, but leaves a gap for whoever moves. So old and
new go into one transaction wherever no answer rests on two such transactions.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from fgaops.language.rules import Rules
from fgaops.language.terms import Effect
from fgaops.language.tuples import CONTEXT_BYTES_PER_WRITE, Key
from fgaops.planning.operations.kinds import TupleOperation

Transaction = list[TupleOperation]
Step = list[Transaction]
"""Its transactions may run side by side. A step starts when the one before it has succeeded."""


class Steps(NamedTuple):
    steps: list[Step]
    unsafe: list[TupleOperation]
    """Those for which no order is safe. They are in the steps all the same."""


def one_for_each_tuple(operations: Iterable[TupleOperation]) -> list[TupleOperation]:
    """A write makes any other operation on its tuple needless, and does the narrowing of both."""
    chosen: dict[Key, TupleOperation] = {}
    for operation in operations:
        if operation.is_write and operation.replaces:
            chosen[operation.key] = replace(operation, narrows=True, widens=True)
        elif not chosen.setdefault(operation.key, operation).is_write and operation.is_write:
            chosen[operation.key] = operation
    return list(chosen.values())


def in_steps(
    operations: Sequence[TupleOperation],
    rules: Rules,
    limit: int,
    succeeded: Container[TupleOperation] = (),
    *,
    is_wary: bool = False,
) -> Steps:
    """`limit` is how many tuples the server takes in one Write, and `succeeded` are the deletions
    that have a successor. Be wary while some tuples keep failing."""
    lifts = [operation for operation in operations if operation.is_lift]
    rest = [operation for operation in operations if not operation.is_lift]
    steps, unsafe = [[rest]] if rest else [], Transaction()
    if not _fits(rest, limit):
        steps, unsafe = _in_stages(rest, rules, limit, succeeded, is_wary)
    return Steps([step for step in (*steps, _packed(_singly(lifts), limit)) if step], unsafe)


def _cuts_both_ways(operation: TupleOperation) -> bool:
    """No moment before or after the other operations is sure to be safe for it."""
    return operation.narrows and operation.widens and operation.effect is not Effect.GRANT


def _in_stages(
    operations: list[TupleOperation],
    rules: Rules,
    limit: int,
    succeeded: Container[TupleOperation],
    is_wary: bool,
) -> tuple[list[Step], list[TupleOperation]]:
    if not any(operation.narrows for operation in operations):
        return [_packed(_singly(operations), limit)], []
    early, late = _unentangled(operations, rules)
    # Each user's transaction leaves no gap as it is. And no revocation waits for failing grants.
    if is_wary or not any(operation.is_shared for operation in operations):
        early, late = [], [operation for operation in late if operation in succeeded and limit == 1]
    aside = {*early, *late}
    entangled = [operation for operation in operations if operation not in aside]
    switches, unsafe = _switches(entangled, rules, limit)
    switched = set(chain.from_iterable(switches))
    single = [half for o in entangled if o not in switched for half in _halves(o)]
    stages = (
        _singly(early),
        _singly(operation for operation in single if operation.narrows),
        switches,
        _singly(operation for operation in single if not operation.narrows),
        _singly(late),
    )
    return [_packed(stage, limit) for stage in stages], unsafe


def _unentangled(
    operations: list[TupleOperation], rules: Rules
) -> tuple[list[TupleOperation], list[TupleOperation]]:
    """Grants that no answer combines with the opposite operations: made first, and revoked last."""
    with_narrowing = rules.meeting(frozenset(o.form for o in operations if o.narrows))
    with_widening = rules.meeting(frozenset(o.form for o in operations if o.widens))
    grants = [operation for operation in operations if operation.effect is Effect.GRANT]
    early = [o for o in grants if o.is_write and not o.narrows and o.form not in with_narrowing]
    late = [o for o in grants if not o.is_write and o.form not in with_widening]
    return early, late


def _switches(
    operations: list[TupleOperation], rules: Rules, limit: int
) -> tuple[list[Transaction], list[TupleOperation]]:
    """The groups that go from old to new at once, and what no choice of groups makes safe."""
    movable = [o for o in operations if o.effect is not Effect.BLOCK or _cuts_both_ways(o)]
    by_user = _grouped((o for o in movable if not o.is_shared), lambda o: o.key.user, limit)
    by_object = _grouped((o for o in movable if o.is_shared), lambda o: o.key.object, limit)
    together = list(chain(*by_user, *by_object))
    two_edged = [operation for operation in operations if _cuts_both_ways(operation)]
    choices = [[together], by_user, [two_edged]]
    if by_object and rules.keeps_objects_apart({operation.form for operation in chain(*by_object)}):
        choices.insert(2, by_object)
    safe = [
        groups
        for groups in choices
        if all(_fits(group, limit) for group in groups) and set(chain(*groups)) >= {*two_edged}
    ]
    if safe:
        return max(safe, key=lambda groups: sum(map(len, groups))), []
    parts = (_packed(_singly(group), limit) for group in (*by_user, *by_object))
    return list(chain.from_iterable(parts)), two_edged


def _grouped(
    operations: Iterable[TupleOperation], by: Callable[[TupleOperation], str], limit: int
) -> list[Transaction]:
    groups: dict[str, Transaction] = defaultdict(list)
    for operation in operations:
        groups[by(operation)].append(operation)
    # Of a group that is too large, the old go first and the new last, as far as they can.
    fitted = (
        group
        if _fits(group, limit)
        else [operation for operation in group if _cuts_both_ways(operation)]
        for group in groups.values()
    )
    return [g for g in fitted if any(o.narrows for o in g) and any(o.widens for o in g)]


def _halves(operation: TupleOperation) -> tuple[TupleOperation, ...]:
    if not (operation.narrows and operation.widens) or _cuts_both_ways(operation):
        return (operation,)
    deletion = replace(operation, is_write=False, model_id="", condition=None, widens=False)
    return deletion, replace(operation, narrows=False)


def _singly(operations: Iterable[TupleOperation]) -> Iterator[Transaction]:
    return ([operation] for operation in operations)


def _packed(groups: Iterable[Transaction], limit: int) -> Step:
    """Fills transactions with whole groups."""
    step: Step = []
    current, weight, model_id = Transaction(), 0, ""
    for group in groups:
        extra, needed = 0, ""
        for operation in group:
            extra += len(operation.condition.context_json) if operation.condition else 0
            needed = needed or operation.model_id
        needed = needed or model_id
        is_full = len(current) + len(group) > limit or weight + extra > CONTEXT_BYTES_PER_WRITE
        if current and (is_full or model_id not in ("", needed)):
            step.append(current)
            current, weight = [], 0
        current += group
        weight, model_id = weight + extra, needed
    return [*step, current] if current else step


def _fits(operations: Sequence[TupleOperation], limit: int) -> bool:
    return len(operations) <= 1 or (
        len(operations) <= limit
        and _weight(operations) <= CONTEXT_BYTES_PER_WRITE
        and len({operation.model_id for operation in operations if operation.model_id}) <= 1
    )


def _weight(operations: Iterable[TupleOperation]) -> int:
    return sum(
        [len(operation.condition.context_json) for operation in operations if operation.condition]
    )
