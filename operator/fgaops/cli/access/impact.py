"""Who gains and who loses: the live store's answers beside those of the planned state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from fgaops.access.stored import Stored
from fgaops.access.walk import Node, Walk
from fgaops.cli.access.reach import Reach, changed_rules, drops_a_block
from fgaops.cli.access.scratch import planned_store
from fgaops.cli.access.verdicts import Judge, Verdict
from fgaops.cli.output import note, progress
from fgaops.language.changes import NO_MODEL
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model, StoredModel
from fgaops.language.tuples import Key, Tuples, as_json
from fgaops.openfga.client import Client
from fgaops.openfga.store import Store
from fgaops.planning.operations.kinds import TupleOperation
from fgaops.resources.conditions import counted


@dataclass(frozen=True)
class Transition:
    """What a plan does to one store."""

    store: Store | None
    before: StoredModel | None
    after: Model
    changes: Sequence[TupleOperation]

    @property
    def old(self) -> Model:
        return self.before.model if self.before else NO_MODEL


@dataclass
class Impact:
    old: Model
    new: Model
    gained: list[Key] = field(default_factory=list)
    """Public access first, then what a lifted block lets through."""
    lost: list[Key] = field(default_factory=list)
    unblocked: set[Key] = field(default_factory=set)
    undecided: dict[Key, tuple[Verdict, Verdict]] = field(default_factory=dict)
    """Before and after, where a condition leaves one of them open."""
    shortfalls: list[str] = field(default_factory=list)

    def as_data(self) -> Json:
        return {
            "gained": list(map(as_json, self.gained)),
            "lost": list(map(as_json, self.lost)),
            "complete": not (self.shortfalls or self.undecided),
            "unblocked": list(map(as_json, sorted(self.unblocked))),
            "undecided": [
                as_json(key) | {"before": before, "after": after}
                for key, (before, after) in self.undecided.items()
            ],
            "stoppedShort": self.shortfalls,
        }


async def impact_of(step: Transition, scratch: Client, context: Json, scan_limit: int) -> Impact:
    old, new = step.old, step.after
    written = {change.key: change.condition for change in step.changes if change.is_write}
    stored = Stored(step.store, scan_limit, written)
    reach, rules = Reach(Walk(stored, [old, new])), changed_rules(old, new)
    _announce("Finding what the change can reach")
    questions = sorted(await reach.questions((change.key for change in step.changes), rules))
    impact = Impact(old, new, shortfalls=list(dict.fromkeys(reach.shortfalls)))
    if not questions:
        return impact

    tuples = await _needed(step, Walk(stored, [new]), questions)
    _announce(f"Asking {counted(len(questions), 'question')}, on {counted(len(tuples), 'tuple')}")
    with progress("Checking", 2 * len(questions)) as advance:
        before = await _live_verdicts(step, context, questions, advance)
        async with planned_store(scratch, new, tuples) as planned:
            judge = Judge(planned.store, planned.model_id, new, context)
            after = await judge.verdicts(questions, advance)
            refused = planned.progress.refused
            impact.shortfalls += (
                f"the scratch store refused {k}: {refused[k]}" for k in list(refused)[:3]
            )
    for key in questions:
        if None in (pair := (before[key], after[key])):
            impact.undecided[key] = pair
        elif before[key] != after[key]:
            (impact.gained if after[key] else impact.lost).append(key)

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
) -> dict[Key, Verdict]:
    if not (step.store and step.before):
        advance(len(questions))
        return dict.fromkeys(questions, False)
    return await Judge(step.store, step.before.id, step.old, context).verdicts(questions, advance)


def _announce(text: str) -> None:
    note(f"Impact: {text}")
