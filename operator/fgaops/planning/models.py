"""The models of one store, as its tuples see them."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from fgaops.language.changes import may_strand_tuples
from fgaops.language.model import MODELS_IN_USE, Model, StoredModel
from fgaops.language.rules import Rules
from fgaops.language.terms import Form
from fgaops.planning.changes import Change


class Shift(NamedTuple):
    """How the meaning of tuples differs from one model to the next."""

    widened: Set[Form]
    narrowed: Set[Form]
    restricted: Set[Form]
    """The narrowed ones, and all that an answer can need together with them."""
    unblocked: Set[Form]
    may_strand: bool

    @property
    def concerns_tuples(self) -> bool:
        return any(self)


@lru_cache(maxsize=8)
def shift_between(olds: tuple[Model, ...], new: Model) -> Shift:
    after = Rules.of(new)
    widened, narrowed, restricted, unblocked = set[Form](), set[Form](), set[Form](), set[Form]()
    for before in map(Rules.of, olds):
        widened |= after.favoured_over(before) & before.readers.keys()
        narrowed |= (lost := before.favoured_over(after))
        restricted |= lost | before.meeting(frozenset(lost))
        unblocked |= before.blocks_unknown_to(after)
    may_strand = any(may_strand_tuples(old, new) for old in olds)
    return Shift(widened, narrowed, restricted, unblocked, may_strand)


@dataclass(frozen=True)
class Edit:
    """An FGAModel's spec that is not live."""

    name: str
    since: float
    bases: tuple[Model, ...]
    """What it would take over from: the store's default first, then its own live model."""
    candidate: Model | None = None
    """None while it has not compiled, or if the server refuses it."""
    is_held: bool = False
    """It has failed a gate."""
    cleared_at: float | None = None
    """When it passed its gates. From then on it waits only for the tuples."""
    bridge: StoredModel | None = None

    @property
    def is_cleared(self) -> bool:
        return self.cleared_at is not None

    @property
    def digest(self) -> str | None:
        return self.candidate.digest if self.candidate else None

    @cached_property
    def shift(self) -> Shift | None:
        olds = tuple(base for base in self.bases if base.digest != self.digest)
        return shift_between(olds, self.candidate) if olds and self.candidate else None

    def restricts(self, change: Change) -> bool:
        """Whether, under the rules that it replaces, a widening change could give too much."""
        if self.candidate is None:
            return bool(self.bases) and not (self.is_held and change.is_write)
        return self.shift is not None and change.form in self.shift.restricted


class Drain(NamedTuple):
    """A model that an FGAModel has replaced, and that pods may still be pinned to."""

    name: str
    id: str
    model: Model
    until: str


@dataclass(frozen=True)
class Models:
    live: Mapping[str, StoredModel] = field(default_factory=dict)
    """By the FGAModel's name."""
    default: StoredModel | None = None
    edits: tuple[Edit, ...] = ()
    drains: tuple[Drain, ...] = ()

    def for_tuples(self, name: str | None) -> StoredModel | None:
        """`name` is an FGATuple's modelRef, here and below."""
        return self.live.get(name) if name else self.default

    def edits_for(self, name: str | None) -> list[Edit]:
        return [edit for edit in self.edits if name in (None, edit.name)]

    def bases_for(self, name: str) -> tuple[Model, ...]:
        found = (self.default, self.live.get(name))
        return tuple(dict.fromkeys(stored.model for stored in found if stored))

    def drains_for(self, name: str | None) -> list[Drain]:
        return [drain for drain in self.drains if name in (None, drain.name)]

    def takes(self, form: Form) -> bool:
        """Whether such a tuple has any effect under a live model."""
        live = filter(None, (self.default, *self.live.values()))
        return any(form in Rules.of(stored.model).readers for stored in live)

    @cached_property
    def newest(self) -> StoredModel | None:
        """A bridge takes all that the default takes."""
        return next((edit.bridge for edit in self.edits if edit.bridge), self.default)

    @property
    def rules(self) -> Rules:
        return _rules_of(self._asked)

    @cached_property
    def _asked(self) -> tuple[Model, ...]:
        """Every model that a client may be asking, now or soon."""
        models = [
            *(stored.model for stored in (self.default, *self.live.values()) if stored),
            *(edit.candidate for edit in self.edits if edit.candidate),
            *(drain.model for drain in self.drains),
        ]
        return tuple(dict.fromkeys(models))


@lru_cache(maxsize=MODELS_IN_USE)
def _rules_of(models: tuple[Model, ...]) -> Rules:
    return Rules.of(models[0]) if len(models) == 1 else Rules.joined(map(Rules.of, models))
