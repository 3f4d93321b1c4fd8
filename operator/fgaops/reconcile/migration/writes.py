"""A migration's Writes, and a short memory of them, by which to know them in the change feed."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from fgaops.language.terms import Form
from fgaops.language.tuples import Key, Tuples
from fgaops.openfga.errors import ConflictError, RefusedError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import Progress, TupleWriter
from fgaops.planning.observed.migration import Migration
from fgaops.planning.observed.state import Lack, Stored
from fgaops.planning.operations.mirroring import narrows

ECHO_SECONDS = 30
_MOST_ECHOES = 20_000

Echo = tuple[Key, bool]
"""A tuple, and whether we wrote it or deleted it."""


@dataclass(frozen=True)
class _NotingStore(Store):
    echoes: dict[Echo, float] = field(default_factory=dict)
    narrows: Callable[[Echo], bool] = bool

    async def write(
        self, model_id: str, grants: Tuples, revokes: Collection[Key], *, patient: bool = True
    ) -> None:
        sent = [*((key, True) for key in grants), *((key, False) for key in revokes)]
        self.echoes.update(dict.fromkeys(sent, time.monotonic()))
        try:
            await super().write(model_id, grants, revokes, patient=patient)
        except Exception as error:
            # If nobody knows whether it landed, a narrowing counts as the application's.
            has_failed = isinstance(error, ConflictError | RefusedError)
            for echo in sent if has_failed else filter(self.narrows, sent):
                self.echoes.pop(echo, None)
            raise


class Writes:
    def __init__(
        self, store: Store, migration: Migration, tell: Callable[[Tuples, Progress], None]
    ) -> None:
        self.moves = migration.sources | migration.turned().sources
        """From each form to its twin's."""
        self.echoes: dict[Echo, float] = {}
        self._store = _NotingStore(store.client, store.id, self.echoes, self._narrows)
        self._sides = [
            *zip((migration.sources, migration.targets), migration.model_ids, strict=True)
        ]
        self._tell = tell

    async def apply(self, changes: Mapping[Key, Stored]) -> Progress:
        """What narrows access goes first."""
        progress, stages = Progress(), (dict[Key, Stored](), dict[Key, Stored]())
        for key, value in changes.items():
            stages[not self._narrows((key, value is not Lack.ABSENT))][key] = value
        for stage in filter(None, stages):
            for forms, model_id in self._sides:
                own = {key: value for key, value in stage.items() if Form.exactly(key) in forms}
                grants = {key: c for key, c in own.items() if not isinstance(c, Lack)}
                # No Write is repeated blindly: its tuple may have been revoked in between.
                writer = TupleWriter(self._store, model_id, patient=False)
                try:
                    await writer.write(grants, [key for key in own if key not in grants])
                finally:
                    self._tell(grants, writer.progress)
                progress.granted |= writer.progress.granted
                progress.revoked |= writer.progress.revoked
        return progress

    def forget_old_echoes(self) -> None:
        """For when the feed has been read to its end. A Write that changed nothing has no echo."""
        oldest, excess = time.monotonic() - ECHO_SECONDS, len(self.echoes) - _MOST_ECHOES
        for number, (echo, sent_at) in enumerate([*self.echoes.items()]):
            if number < excess or sent_at < oldest:
                del self.echoes[echo]

    def _narrows(self, echo: Echo) -> bool:
        return narrows(self.moves[Form.exactly(echo[0])], is_write=echo[1])
