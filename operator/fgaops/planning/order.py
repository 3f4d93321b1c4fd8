"""Puts changes into transactions, in an order that lets nobody in on the way.

Narrowing first and widening last is always safe, but leaves a gap for whoever moves. So old and
new go into one transaction wherever no answer rests on two such transactions.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from fgaops.language.rules import Rules
from fgaops.language.terms import Effect
from fgaops.language.tuples import CONTEXT_BYTES_PER_WRITE
from fgaops.planning.changes import Change

Transaction = list[Change]
Step = list[Transaction]
"""Its transactions may run side by side. A step starts when the one before it has ended."""


@dataclass(frozen=True)
class Order:
    steps: list[Step]
    unsafe: list[Change]
    """Those for which no order is safe. They are in the steps all the same."""


def in_order(changes: Sequence[Change], rules: Rules, limit: int) -> Order:
    """`limit` is how many tuples the server takes in one Write."""
    lifts = [change for change in changes if change.is_lift]
    rest = [change for change in changes if not change.is_lift]
    steps, unsafe = [[rest]] if rest else [], list[Change]()
    if not _fits(rest, limit):
        steps, unsafe = _in_steps(rest, rules, limit)
    return Order([step for step in (*steps, _packed(_singly(lifts), limit)) if step], unsafe)


def _in_steps(changes: list[Change], rules: Rules, limit: int) -> tuple[list[Step], list[Change]]:
    if not any(change.narrows for change in changes):
        return [_packed(_singly(changes), limit)], []
    early, late = _unentangled(changes, rules)
    aside = {*early, *late}
    entangled = [change for change in changes if change not in aside]
    switches, unsafe = _switches(entangled, rules, limit)
    switched = set(chain.from_iterable(switches))
    single = [half for c in entangled if c not in switched for half in _halves(c)]
    stages = (
        _singly(early),
        _singly(change for change in single if change.narrows),
        switches,
        _singly(change for change in single if not change.narrows),
        _singly(late),
    )
    return [_packed(stage, limit) for stage in stages], unsafe


def _unentangled(changes: list[Change], rules: Rules) -> tuple[list[Change], list[Change]]:
    """Grants that no answer combines with the opposite changes: made first, and revoked last."""
    if not any(change.is_shared for change in changes):
        return [], []  # each user's transaction leaves no gap as it is
    with_narrowing = rules.meeting(frozenset(c.form for c in changes if c.narrows))
    with_widening = rules.meeting(frozenset(c.form for c in changes if c.widens))
    grants = [change for change in changes if change.effect is Effect.GRANT]
    early = [c for c in grants if c.is_write and not c.narrows and c.form not in with_narrowing]
    late = [c for c in grants if not c.is_write and c.form not in with_widening]
    return early, late


def _switches(
    changes: list[Change], rules: Rules, limit: int
) -> tuple[list[Transaction], list[Change]]:
    """The groups that go from old to new at once, and what no choice of groups makes safe."""
    movable = [c for c in changes if c.effect is not Effect.BLOCK or c.cuts_both_ways]
    by_user = _grouped((c for c in movable if not c.is_shared), lambda c: c.key.user, limit)
    by_object = _grouped((c for c in movable if c.is_shared), lambda c: c.key.object, limit)
    together = list(chain(*by_user, *by_object))
    two_edged = [change for change in changes if change.cuts_both_ways]
    choices = [[together], by_user, [two_edged]]
    if by_object and rules.keeps_objects_apart({change.form for change in chain(*by_object)}):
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
    changes: Iterable[Change], by: Callable[[Change], str], limit: int
) -> list[Transaction]:
    groups: dict[str, Transaction] = defaultdict(list)
    for change in changes:
        groups[by(change)].append(change)
    # Of a group that is too large, the old go first and the new last, as far as they can.
    fitted = (
        group if _fits(group, limit) else [change for change in group if change.cuts_both_ways]
        for group in groups.values()
    )
    return [g for g in fitted if any(c.narrows for c in g) and any(c.widens for c in g)]


def _halves(change: Change) -> tuple[Change, ...]:
    if not change.replaces or change.cuts_both_ways:
        return (change,)
    deletion = replace(change, model_id=None, condition=None, widens=False, is_half=True)
    return deletion, replace(change, narrows=False, replaces=False)


def _singly(changes: Iterable[Change]) -> Iterator[Transaction]:
    return ([change] for change in changes)


def _packed(groups: Iterable[Transaction], limit: int) -> Step:
    """Fills transactions with whole groups."""
    step: Step = []
    current, weight, model_id = Transaction(), 0, None
    for group in groups:
        extra, needed = 0, None
        for change in group:
            extra += len(change.condition.context_json) if change.condition else 0
            needed = needed or change.model_id
        needed = needed or model_id
        is_full = len(current) + len(group) > limit or weight + extra > CONTEXT_BYTES_PER_WRITE
        if current and (is_full or model_id not in (None, needed)):
            step.append(current)
            current, weight = [], 0
        current += group
        weight, model_id = weight + extra, needed
    return [*step, current] if current else step


def _fits(changes: Sequence[Change], limit: int) -> bool:
    return len(changes) <= 1 or (
        len(changes) <= limit
        and _weight(changes) <= CONTEXT_BYTES_PER_WRITE
        and len({change.model_id for change in changes if change.model_id}) <= 1
    )


def _weight(changes: Iterable[Change]) -> int:
    return sum([len(change.condition.context_json) for change in changes if change.condition])
