"""What would turn a denial into a grant. OpenFGA tries each candidate."""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass

from fgaops.access.checks import Checks
from fgaops.access.judge import Judge
from fgaops.access.steps import Part, Step
from fgaops.language.fit import misfit
from fgaops.language.rules import Rules
from fgaops.language.terms import Form
from fgaops.language.tuples import Key, Tuples

_MOST_SUGGESTIONS = 5
_MOST_TRIES = 60


@dataclass(frozen=True)
class Cures:
    judge: Judge
    root: Step
    question: Key

    async def lapsed(self, expired: Tuples) -> list[Key]:
        """The expired grants that the answer lacks, or that would be enough."""
        steps = [step for step, is_blocking in self.root.walk() if not is_blocking and step.key]
        missing = {step.key for step in steps if step.part is Part.MISSING}
        near = {step.key.object for step in steps if step.key}
        rules, user = Rules.of(self.judge.model), self.question.user
        others = (k for k in expired if k.user == user or rules.is_shared(k, Form.of(k)))
        found = [key for key in expired if key in missing]
        for key in sorted({*others} - missing, key=lambda k: (k.object not in near, k))[
            :_MOST_TRIES
        ]:
            found += [key] * await self._is_enough({key: expired[key]})
        return found

    async def suggestions(self, without: Set[Key]) -> list[Key]:
        """Missing tuples that would each be enough: on each object, the role that gives least."""
        rules, found = Rules.of(self.judge.model), dict[str, Key]()
        steps = [step for step, is_blocking in self.root.walk() if not is_blocking]
        missing = dict.fromkeys(s.key for s in steps if s.part is Part.MISSING and s.key)
        given = defaultdict[str, set[Form]](set)
        for stored in (step.key for step in steps if step.part is Part.TUPLE and step.key):
            given[stored.user].add(Form.of(stored))
        # All teams have the same form, and differ in the roles that they are given.
        breadth = {
            key: [
                len(rules.served_by(frozenset(forms)))
                for forms in ([Form.of(key)], given[f"{key.object}#{key.relation}"])
            ]
            for key in missing
        }
        tries = iter(range(_MOST_TRIES))
        for key in sorted(missing, key=breadth.__getitem__):
            if key.object in found or key in without:
                continue
            if len(found) == _MOST_SUGGESTIONS or next(tries, None) is None:
                break
            if await self._is_enough({key: None}):
                found[key.object] = key
        return [*found.values()]

    async def _is_enough(self, tuples: Tuples) -> bool:
        judge = self.judge
        if any(misfit(judge.model, *each) for each in tuples.items()):
            return False
        checks = Checks(judge.store, judge.model_id, judge.context, tuples)
        return (await checks.answers([self.question]))[self.question] is True
