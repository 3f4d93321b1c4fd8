"""A store's models: what its FGAModels have live, what they have replaced, and their edits."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from typing import NamedTuple

import orjson

from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import MODELS_IN_USE, Model, StoredModel
from fgaops.language.rules import Rules
from fgaops.language.terms import Name
from fgaops.language.tuples import Condition, Key
from fgaops.planning.delegation import EVERYTHING, Scope
from fgaops.resources.model import DEFAULT_DRAIN_PERIOD, ModelSpec, seconds_in
from fgaops.resources.resource import Resource


class Rename(NamedTuple):
    old: Name
    """The relation is empty where a type is renamed."""
    new: Name
    is_inferred: bool = False

    def as_status(self) -> Json:
        old, new = ("#".join(filter(None, name)) for name in (self.old, self.new))
        return {"from": old, "to": new, "inferred": self.is_inferred}


class Edit(NamedTuple):
    """An FGAModel's spec that is not live."""

    candidate: Model | None
    """None while it has not compiled, or if the server refuses it."""
    since: float
    """From when the FGAModel has had some edit that is not live."""
    edited_at: float
    is_held: bool = False
    """It has failed a gate, or is suspended."""
    cleared_at: float | None = None
    """When it passed its gates."""
    scope: frozenset[Name] | None = None
    """Set for one team's held edit, which holds up no tuple of other relations than these."""
    types: Scope = EVERYTHING
    """Without a candidate: the types that it could be about."""

    def may_take(self, key: Key, condition: Condition | None) -> bool:
        if self.candidate is None:
            return self.types.covers(key.object.partition(":")[0])
        return not misfit(self.candidate, key, condition)

    @property
    def digest(self) -> str | None:
        return self.candidate.digest if self.candidate else None


class Former(NamedTuple):
    """A model that was replaced, and that pods may still be pinned to."""

    stored: StoredModel
    until: float | None
    """When its drain ends, in seconds since the epoch. None until its successor is published."""
    has_ended: bool = False


@dataclass(frozen=True)
class ModelState:
    """One FGAModel."""

    name: str
    live: StoredModel | None = None
    edit: Edit | None = None
    formers: tuple[Former, ...] = ()
    declared_renames: tuple[Rename, ...] = ()
    recorded_renames: tuple[Rename, ...] = ()
    blocks: frozenset[Name] = frozenset()
    is_requested: bool = False
    is_suspended: bool = False
    migrates: bool = False
    beside: str | None = None
    """Set for a further edit of the FGAModel of this name, which is held."""

    def with_held(self, label: str, edit: Edit) -> "ModelState":
        name, renames = f"{self.name} ({label})", self.declared_renames
        return ModelState(name, None, edit, declared_renames=renames, beside=self.name)

    @property
    def draining(self) -> list[Former]:
        return [former for former in self.formers if not former.has_ended]


@dataclass(frozen=True)
class Models:
    states: tuple[ModelState, ...] = ()
    """The one that changed last comes last."""
    latest: StoredModel | None = None
    """The store's latest but for bridges. Its ID is empty while a replica does not show it."""
    bridge: StoredModel | None = None
    """Set if a bridge has been written since."""
    is_latest_ours: bool = False
    since: float = 0
    """From when the latest and the newest live model have been these."""
    recorded_blocks: frozenset[Name] = frozenset()

    @cached_property
    def live(self) -> dict[str, StoredModel]:
        return {state.name: state.live for state in self.states if state.live}

    @cached_property
    def default(self) -> StoredModel | None:
        """The model that should be the latest."""
        return next(reversed(self.live.values()), None) or _shown(self.latest)

    @property
    def base(self) -> StoredModel | None:
        """The model whose rules clients of "latest" get, as far as that is our doing."""
        return self.latest if self.is_latest_ours else self.default

    def for_tuples(self, name: str | None) -> StoredModel | None:
        """`name` is an FGATuple's modelRef, here and below."""
        return self.live.get(name) if name else self.default

    def edits_for(self, name: str | None) -> dict[str, Edit]:
        named = (s for s in self.states if name in (None, s.name, s.beside))
        return {state.name: state.edit for state in named if state.edit}

    @property
    def own_edits(self) -> dict[str, Edit]:
        """Those that decide what becomes of an FGAModel."""
        return {s.name: s.edit for s in self.states if s.edit and not s.beside}

    @cached_property
    def stored(self) -> list[StoredModel]:
        """Those that a Write can name. A bridge takes all that the default takes."""
        formers = (former.stored for state in self.states for former in state.draining)
        found = (self.bridge, self.default, *self.live.values(), self.base, *formers)
        return list(dict.fromkeys(filter(None, map(_shown, found))))

    def id_that_takes(self, key: Key, condition: Condition | None) -> str:
        """Of the first stored model that does; empty if none does."""
        return next((s.id for s in self.stored if not misfit(s.model, key, condition)), "")

    @property
    def draining_ids(self) -> set[str]:
        return {former.stored.id for state in self.states for former in state.draining}

    @cached_property
    def blocks(self) -> frozenset[Name]:
        """A mark outlasts its spec for as long as a model that it was given for may be asked."""
        is_changing = self.edits_for(None) or self.draining_ids
        is_settled = self.live and self.base == self.default and not is_changing
        kept = frozenset[Name]() if is_settled else self.recorded_blocks
        return kept.union(*(state.blocks for state in self.states))

    @property
    def as_tuples_see_them(self) -> object:
        """Without the times, which bear only on holds."""
        edits = [
            (s.name, s.beside, e.candidate, e.is_held, e.cleared_at is None, e.types)
            for s in self.states
            if (e := s.edit)
        ]
        return self.stored, self.live, self.default, self.base, self.bridge, self.blocks, edits

    @property
    def rules(self) -> Rules:
        """Of every model that a client may be asking, now or soon."""
        return _joined(self._asked, self.blocks)

    @cached_property
    def _asked(self) -> tuple[Model, ...]:
        stored = (s.model for s in (self.base, *self.stored) if s and s != self.bridge)
        coming = (edit.candidate for edit in self.edits_for(None).values() if edit.candidate)
        return tuple(dict.fromkeys((*stored, *coming)))


def _shown(stored: StoredModel | None) -> StoredModel | None:
    return stored if stored and stored.id else None


@lru_cache(maxsize=MODELS_IN_USE)
def _joined(models: tuple[Model, ...], blocks: frozenset[Name]) -> Rules:
    parts = [Rules.of(model, blocks) for model in models]
    return parts[0] if len(parts) == 1 else Rules.joined(parts)


def rank(model: Resource) -> str:
    """IDs sort by time, and status.order keeps a model's place when it gets a new one."""
    return str(model.status.get("order") or model.status.get("modelId", "~"))


class Settings(NamedTuple):
    """What is read raw from an FGAModel's spec, so that no fault elsewhere in it ends a drain."""

    drain_period: float
    renames: tuple[Rename, ...]
    blocks: frozenset[Name]
    is_suspended: bool
    """Or it has a field of a later release, which might say as much."""
    migrates: bool

    @staticmethod
    def of(model: Resource) -> "Settings":
        spec = orjson.loads(model.spec_json)
        return Settings(
            seconds_in(spec.get("drainPeriod") or DEFAULT_DRAIN_PERIOD),
            renames_in(spec),
            blocks_in(spec),
            spec.get("suspend", False) or bool(model.unknown_fields(ModelSpec)),
            spec.get("applicationTuples") == "Migrate",
        )

    def drains(self, status: Json) -> Iterator[tuple[Json, float | None]]:
        """Each entry of status.formerModels, and its end."""
        for entry in status.get("formerModels") or ():
            start = entry.get("replacedAt")
            yield entry, start and datetime.fromisoformat(start).timestamp() + self.drain_period


def renames_in(fields: Json) -> tuple[Rename, ...]:
    """`fields` is a spec or a status, here and below."""
    return tuple(
        Rename(name_of(entry["from"]), name_of(entry["to"]), entry.get("inferred", False))
        for entry in fields.get("renames") or ()
    )


def blocks_in(fields: Json) -> frozenset[Name]:
    return frozenset(map(name_of, fields.get("blocks") or ()))


def name_of(text: str) -> Name:
    type_name, _, relation = text.partition("#")
    return type_name, relation
