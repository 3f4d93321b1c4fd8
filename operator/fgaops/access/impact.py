"""Who gains and who loses: the live store's answers beside those of the planned state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fgaops.access.checks import Doubt, Obstacle
from fgaops.access.judge import Verdict
from fgaops.access.kinds import is_ban
from fgaops.language.changes import NO_MODEL
from fgaops.language.documents import Json
from fgaops.language.model import Model, StoredModel
from fgaops.language.terms import Form, Name
from fgaops.language.tuples import Key, Tuples, as_json
from fgaops.openfga.store import Store
from fgaops.planning.desired.forms import names_in, plain, respelled
from fgaops.planning.desired.renames import later_names
from fgaops.planning.observed.models import Rename
from fgaops.planning.operations.kinds import TupleOperation

Change = Literal["gained", "lost", "public"]


@dataclass(frozen=True)
class Transition:
    """What a plan does to the clients of one model, or of "latest"."""

    store: Store | None
    before: StoredModel | None
    after: Model
    changes: Sequence[TupleOperation]
    marks: frozenset[Name] = frozenset()
    """What the FGAModels list in `blocks`."""
    renames: tuple[Rename, ...] = ()
    """Only declared ones: a gate trusts no guess."""
    copies: Callable[[Tuples], Tuples] = lambda _: {}
    """Of stored tuples, by a migration."""

    @property
    def old(self) -> Model:
        return self.before.model if self.before else NO_MODEL

    def renamed(self, question: Key) -> Key:
        """The same question in the words of the planned model."""
        form, known = Form.exactly(question), names_in(self.after)
        relation, user = (
            next((later for later in later_names(name, self.renames) if later in known), name)
            for name in (form[:2], plain(form)[2:])
        )
        return respelled(question, Form(*relation, *user))


class Open(NamedTuple):
    before: Verdict
    after: Verdict
    doubt: Doubt
    is_ban: bool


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

    @property
    def guessed_bans(self) -> list[str]:
        """The ban lists that change, and that no FGAModel marks."""
        names = {Form.of(key)[:2] for key in self.blocked + self.lifted} - self.marks
        return sorted(map("#".join, names))

    def may_hide(self, change: Change) -> bool:
        def may_be(key: Key, question: Open) -> bool:
            before, after, _, is_a_ban = question
            if is_a_ban and Form.of(key)[:2] not in self.marks:
                return False
            if (change == "lost") != is_a_ban:
                before, after = after, before
            is_concerned = change != "public" or key.user.endswith(":*")
            return is_concerned and before is not True and after is not False

        return bool(self.shortfalls) or any(may_be(*each) for each in self.undecided.items())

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
                for key, (before, after, doubt, _) in self.undecided.items()
            ],
            "stoppedShort": self.shortfalls,
        }

    def enter(
        self, step: Transition, key: Key, before: Verdict, after: Verdict, doubts: list[Doubt]
    ) -> None:
        is_a_ban = is_ban(step.old if after is False else step.after, self.marks, key)
        if doubts:
            gravest = max(doubts, key=lambda doubt: doubt.obstacle is not Obstacle.CONDITION)
            self.undecided[key] = Open(before, after, gravest, is_a_ban)
        elif after and not before:
            (self.blocked if is_a_ban else self.gained).append(key)
        elif before and not after:
            (self.lifted if is_a_ban else self.lost).append(key)

    def tidy(self) -> None:
        """Several models may tell of one change."""
        for keys in (self.gained, self.lost, self.blocked, self.lifted):
            keys[:] = sorted({*keys})
        self.shortfalls = [*dict.fromkeys(self.shortfalls)]
        self.gained.sort(key=lambda key: (not key.user.endswith(":*"), key not in self.unblocked))
