"""A relationship's other form, while a renamed model drains. Old and new pods see the same bans."""

from collections.abc import Iterator
from typing import NamedTuple

from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.relationships import Placed
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key, Tuples
from fgaops.planning.desired.forms import effect_of, respelled
from fgaops.planning.desired.renames import Pairs, pairs_between
from fgaops.planning.observed.models import Settings, blocks_in, renames_in


class _Former(NamedTuple):
    id: str
    model: Model
    pairs: Pairs
    declared: Pairs
    bans: set[Form]


class Twins:
    def __init__(self, formers: list[_Former]) -> None:
        self._formers = formers

    @staticmethod
    async def of(directory: Directory, live: Target) -> "Twins":
        formers = []
        for model_id in live.draining:
            resource, new = directory.model_resource(live), await directory.model(live)
            old, own = (
                await directory.model(live._replace(model_id=model_id)),
                Settings.of(resource),
            )
            pairs = pairs_between(old, new, own.renames + renames_in(resource.status))
            marks = own.blocks | blocks_in(directory.store_of(live).status)
            bans = {form for form, _ in pairs if Effect.BLOCK in effect_of(old, form, marks)}
            formers.append(
                _Former(model_id, old, pairs, pairs_between(old, new, own.renames), bans)
            )
        return Twins(formers)

    def in_new_forms(self, given: Placed, *, guesses: bool) -> Placed:
        """A rename is followed if it leads to one form; an inferred one only with `guesses`."""
        pairs = {p for f in self._formers for p in (f.pairs if guesses else f.declared)}
        found = Placed()
        for key, placed in given.items():
            forms = {new for old, new in pairs if old == Form.exactly(key)}
            found[respelled(key, *forms) if len(forms) == 1 else key] = placed
        return found

    def to_write(self, writes: Placed, given: Placed) -> Iterator[tuple[str, bool, Tuples]]:
        """For each former model, the old forms of bans, and then those that the request has."""
        for former in self._formers:
            olds = {
                old: condition
                for key, (_, condition) in writes.items()
                for old in _old_forms(former, key)
                if not misfit(former.model, old, condition)
            }
            bans = {key: c for key, c in olds.items() if Form.exactly(key) in former.bans}
            yield former.id, True, bans
            yield former.id, False, {k: c for k, c in olds.items() if k in given and k not in bans}

    def old_forms(self, keys: Placed) -> set[Key]:
        return {old for former in self._formers for key in keys for old in _old_forms(former, key)}


def _old_forms(former: _Former, key: Key) -> Iterator[Key]:
    return (respelled(key, old) for old, new in former.pairs if new == Form.exactly(key))
