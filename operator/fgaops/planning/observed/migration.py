"""A store's migration: the application's tuples on their way from some forms to others."""

import re
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Self

from fgaops.language.documents import Json
from fgaops.language.terms import Effect, Form


class Stage(StrEnum):
    COPYING_BLOCKS = "CopyingBlocks"
    COPYING_GRANTS = "CopyingGrants"
    MIRRORING = "Mirroring"
    REMOVING = "Removing"
    REVERTING = "Reverting"
    """As Removing, after a turn."""

    @property
    def copies(self) -> bool:
        return self in (Stage.COPYING_BLOCKS, Stage.COPYING_GRANTS)

    @property
    def removes(self) -> bool:
        return self in (Stage.REMOVING, Stage.REVERTING)


class Move(NamedTuple):
    source: Form
    target: Form
    conditions: frozenset[str]
    """Those that both forms take. The empty name stands for none."""
    effect: Effect

    @property
    def turned(self) -> "Move":
        return self._replace(source=self.target, target=self.source)


class Position(NamedTuple):
    """In the change feed, which gives a token only with its first entry."""

    token: str = ""
    since: str = ""


@dataclass(frozen=True)
class Migration:
    """It copies from sources to targets, and in the end removes the sources."""

    model: str
    moves: frozenset[Move]
    model_ids: tuple[str, str]
    """One that takes the sources, and one that takes the targets."""
    stage: Stage = Stage.COPYING_BLOCKS
    count: int = 0
    feed: Position = Position()  # noqa: RUF009
    scan_token: str = ""
    scan_end: str = ""

    @cached_property
    def sources(self) -> dict[Form, Move]:
        return {move.source: move for move in self.moves}

    @cached_property
    def targets(self) -> dict[Form, Move]:
        return {move.target: move for move in self.moves}

    def entering(self, stage: Stage) -> Self:
        return replace(self, stage=stage, count=0, scan_token="", scan_end="")

    def turned(self) -> Self:
        moves = frozenset(move.turned for move in self.moves)
        return replace(self, moves=moves, model_ids=self.model_ids[::-1])

    def as_progress(self) -> Json:
        return {"phase": self.stage.value, "count": self.count}

    def as_status(self, store_id: str) -> Json:
        places = {"feedToken": self.feed.token, "feedSince": self.feed.since}
        places |= {"scanToken": self.scan_token, "scanEnd": self.scan_end}
        return {
            **self.as_progress(),
            "storeId": store_id,
            "model": self.model,
            "moves": [_move_as_status(move) for move in sorted(self.moves, key=lambda m: m.source)],
            "fromModelId": self.model_ids[0],
            "toModelId": self.model_ids[1],
            **{name: value for name, value in places.items() if value},
        }

    @classmethod
    def recorded(cls, status: Json, store_id: str) -> Self | None:
        """`status` is the FGAStore's."""
        if (fields := status.get("migration", {})).get("storeId") != store_id:
            return None
        return cls(
            fields["model"],
            frozenset(map(_move_in, fields["moves"])),
            (fields["fromModelId"], fields["toModelId"]),
            Stage(fields["phase"]),
            fields["count"],
            Position(fields.get("feedToken", ""), fields.get("feedSince", "")),
            fields.get("scanToken", ""),
            fields.get("scanEnd", ""),
        )


class Migrating(NamedTuple):
    migration: Migration | None = None
    is_current: bool = False
    """Its stage is on record, and it has followed the change feed to the end."""
    problem: str = ""


def form_as_text(form: Form) -> str:
    return f"{form.type}#{form.relation}@{form.user_type}" + f"#{form.userset}" * bool(form.userset)


def _move_as_status(move: Move) -> Json:
    return {
        "from": form_as_text(move.source),
        "to": form_as_text(move.target),
        "conditions": sorted(move.conditions),
        "effect": str(move.effect.name).lower(),
    }


def _move_in(fields: Json) -> Move:
    source, target = (Form(*[*re.split("[#@]", fields[end]), ""][:4]) for end in ("from", "to"))
    return Move(source, target, frozenset(fields["conditions"]), Effect[fields["effect"].upper()])
