"""Who gains and who loses: the live store's answers beside those of the planned state."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fgaops.access.checks import Doubt, Obstacle
from fgaops.access.judge import Judge, Verdict
from fgaops.access.kinds import Parents, is_ban
from fgaops.access.reach import Reach, changed_rules, drops_a_block
from fgaops.access.scratch import planned_store
from fgaops.access.stored import Stored
from fgaops.access.walk import Node, Walk
from fgaops.language.changes import NO_MODEL
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model, StoredModel
from fgaops.language.terms import Form, Name
from fgaops.language.tuples import Key, Tuples, as_json
from fgaops.openfga.client import Client
from fgaops.openfga.store import Store
from fgaops.planning.operations.kinds import TupleOperation
from fgaops.resources.conditions import counted

Change = Literal["gained", "lost", "public"]


@dataclass(frozen=True)
class Transition:
    """What a plan does to one store."""

    store: Store | None
    before: StoredModel | None
    after: Model
    changes: Sequence[TupleOperation]
    marks: frozenset[Name] = frozenset()
    """What the FGAModels list in `blocks`."""

    @property
    def old(self) -> Model:
        return self.before.model if self.before else NO_MODEL


class Open(NamedTuple):
    before: Verdict
    after: Verdict
    doubt: Doubt


class Onlooker(NamedTuple):
    """Who is told how the work goes."""

    note: Callable[[str], None]
    progress: Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


@dataclass
class Impact:
    old: Model
    new: Model
    marks: frozenset[Name] = frozenset()
    gained: list[Key] = field(default_factory=list)
    """Public access first, then what a lifted block lets through."""
    lost: list[Key] = field(default_factory=list)
    unblocked: set[Key] = field(default_factory=set)
    blocked: list[Key] = field(default_factory=list)
    """Changes to relations that only take access away, as is the next."""
    lifted: list[Key] = field(default_factory=list)
    undecided: dict[Key, Open] = field(default_factory=dict)
    shortfalls: list[str] = field(default_factory=list)

    @property
    def is_grave(self) -> bool:
        return bool(self.lost or self.found("public"))

    def found(self, change: Change) -> list[Key]:
        """No answer shows the effect of a block that the application reads, so it counts itself."""
        own, blocks = (self.lost, self.blocked) if change == "lost" else (self.gained, self.lifted)
        keys = own + [key for key in blocks if Form.of(key)[:2] in self.marks]
        return [key for key in keys if change != "public" or key.user.endswith(":*")]

    def may_hide(self, change: Change) -> bool:
        def may_be(key: Key, before: Verdict, after: Verdict) -> bool:
            is_a_ban = is_ban(self.new, self.marks, key)
            if is_a_ban and Form.of(key)[:2] not in self.marks:
                return False
            if (change == "lost") != is_a_ban:
                before, after = after, before
            is_concerned = change != "public" or key.user.endswith(":*")
            return is_concerned and before is not True and after is not False

        return bool(self.shortfalls) or any(may_be(k, *o[:2]) for k, o in self.undecided.items())

    def as_data(self) -> Json:
        return {
            "gained": list(map(as_json, self.gained)),
            "lost": list(map(as_json, self.lost)),
            "complete": not (self.shortfalls or self.undecided),
            "unblocked": list(map(as_json, sorted(self.unblocked))),
            "blocked": list(map(as_json, self.blocked)),
            "lifted": list(map(as_json, self.lifted)),
            "undecided": [
                as_json(key) | {"before": before, "after": after, "cause": doubt.obstacle.value}
                for key, (before, after, doubt) in self.undecided.items()
            ],
            "stoppedShort": self.shortfalls,
        }

    def enter(self, key: Key, before: Verdict, after: Verdict, doubts: list[Doubt]) -> None:
        if doubts:
            gravest = max(doubts, key=lambda doubt: doubt.obstacle is not Obstacle.CONDITION)
            self.undecided[key] = Open(before, after, gravest)
        elif after and not before:
            (self.blocked if is_ban(self.new, self.marks, key) else self.gained).append(key)
        elif before and not after:
            (self.lifted if is_ban(self.old, self.marks, key) else self.lost).append(key)


async def impact_of(
    step: Transition, scratch: Client, context: Json, scan_limit: int, onlooker: Onlooker
) -> Impact:
    old, new = step.old, step.after
    written = {change.key: change.condition for change in step.changes if change.is_write}
    stored, rules = Stored(step.store, scan_limit, written), changed_rules(old, new)
    reach = Reach(Walk(stored, [old, new]), Parents([old, new]))
    onlooker.note("Impact: Finding what the change can reach")
    questions = sorted(await reach.questions((change.key for change in step.changes), rules))
    impact = Impact(old, new, step.marks, shortfalls=list(dict.fromkeys(reach.shortfalls)))
    if not questions:
        return impact

    tuples = await _needed(step, Walk(stored, [new]), questions)
    size = f"{counted(len(questions), 'question')}, on {counted(len(tuples), 'tuple')}"
    onlooker.note(f"Impact: Asking {size}")
    with onlooker.progress("Checking", 2 * len(questions)) as advance:
        before, doubts = await _live_verdicts(step, context, questions, advance)
        async with planned_store(scratch, new, tuples, onlooker.note) as planned:
            judge = Judge(planned.store, planned.model_id, new, context)
            after = await judge.verdicts(questions, advance)
            refused = planned.progress.refused
            impact.shortfalls += (
                f"the scratch store refused {k}: {refused[k]}" for k in list(refused)[:3]
            )
    for key in questions:
        impact.enter(
            key, before[key], after[key], [d[key] for d in (doubts, judge.doubts) if key in d]
        )

    lifts = (c.key for c in step.changes if c.widens and not c.is_write)
    loosened = {name: parts for name, parts in rules.items() if drops_a_block(old, new, name)}
    impact.unblocked = await reach.questions(lifts, loosened) & set(impact.gained)
    impact.gained.sort(key=lambda key: (not key.user.endswith(":*"), key not in impact.unblocked))
    return impact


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
