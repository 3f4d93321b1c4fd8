"""Asks the live store and a scratch store the questions that a change can reach."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

from fgaops.access.checks import Doubt
from fgaops.access.impact import Impact, Transition
from fgaops.access.judge import Judge, Verdict
from fgaops.access.kinds import Parents
from fgaops.access.reach import Reach, changed_rules, drops_a_block
from fgaops.access.scratch import planned_store
from fgaops.access.stored import Stored
from fgaops.access.walk import Node, Walk
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.terms import Form
from fgaops.language.tuples import Key, Tuples
from fgaops.openfga.client import Client
from fgaops.planning.desired.forms import names_in
from fgaops.planning.desired.renames import names_of
from fgaops.resources.conditions import counted


class Onlooker(NamedTuple):
    """Who is told how the work goes."""

    note: Callable[[str], None]
    progress: Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


@dataclass(frozen=True)
class Comparison:
    scratch: Client
    context: Json
    scan_limit: int
    onlooker: Onlooker

    async def impact_of(self, steps: Sequence[Transition]) -> Impact:
        """The first is that of "latest"."""
        impact = Impact(steps[0].old, steps[0].after, steps[0].marks)
        for step in steps:
            await self._add(step, impact)
        impact.tidy()
        return impact

    async def _add(self, step: Transition, impact: Impact) -> None:
        old, new = step.old, step.after
        written = {change.key: change.condition for change in step.changes if change.is_write}
        stored = Stored(step.store, self.scan_limit, written, copies=step.copies)
        rules = changed_rules(old, new)
        reach = Reach(Walk(stored, [old, new]), Parents([old, new]))
        self.onlooker.note("Impact: Finding what the change can reach")
        reached = await reach.questions((change.key for change in step.changes), rules)
        impact.shortfalls += reach.shortfalls
        if not reached:
            return
        await self._compare(step, reached, Walk(stored, [new]), impact)
        lifts = (c.key for c in step.changes if c.widens and not c.is_write)
        loosened = {name: parts for name, parts in rules.items() if drops_a_block(old, new, name)}
        impact.unblocked |= await reach.questions(lifts, loosened) & set(impact.gained)

    async def _compare(
        self, step: Transition, reached: set[Key], walk: Walk, impact: Impact
    ) -> None:
        pairs = _pairs(step, reached)
        olds, news = (sorted({pair[side] for pair in pairs}) for side in (0, 1))
        tuples, note = await _needed(step, walk, news), self.onlooker.note
        note(
            f"Impact: Asking {counted(len(pairs), 'question')}, on {counted(len(tuples), 'tuple')}"
        )
        with self.onlooker.progress("Checking", len(olds) + len(news)) as advance:
            before, doubts = await _live_verdicts(step, self.context, olds, advance)
            async with planned_store(self.scratch, step.after, tuples, note) as planned:
                judge = Judge(planned.store, planned.model_id, step.after, self.context)
                after = await judge.verdicts(news, advance)
                refused = [*planned.progress.refused.items()][:3]
        impact.shortfalls += (f"the scratch store refused {key}: {why}" for key, why in refused)
        for old, new in pairs:
            open_ones = [*filter(None, [doubts.get(old), judge.doubts.get(new)])]
            impact.enter(step, new if after[new] else old, before[old], after[new], open_ones)


def _pairs(step: Transition, questions: set[Key]) -> list[tuple[Key, Key]]:
    """Each as the live model words it, and as the planned one does."""
    if not step.renames:
        return [(key, key) for key in sorted(questions)]
    pairs, known = {key: step.renamed(key) for key in questions}, names_in(step.old)
    successors = {new for old, new in pairs.items() if old != new}
    return sorted(
        (old, new)
        for old, new in pairs.items()
        if old not in successors or known.issuperset(names_of(Form.of(old)))
    )


async def _needed(step: Transition, walk: Walk, questions: list[Key]) -> Tuples:
    """The planned tuples that these answers can rest on."""
    below = await walk.below({Node(key.object, key.relation) for key in questions})
    users = {key.user for key in questions}
    revoked = {change.key for change in step.changes if not change.is_write}
    ends = {k: c for k, c in below.ends.items() if k.user in users or k.user.endswith(":*")}
    return {
        key: condition
        for key, condition in (below.links | ends).items()
        if key not in revoked and not misfit(step.after, key, condition)
    }


async def _live_verdicts(
    step: Transition, context: Json, questions: list[Key], advance: Callable[[int], None]
) -> tuple[dict[Key, Verdict], dict[Key, Doubt]]:
    if not (step.store and step.before):
        advance(len(questions))
        return dict.fromkeys(questions, False), {}
    judge = Judge(step.store, step.before.id, step.old, context)
    return await judge.verdicts(questions, advance), judge.doubts
