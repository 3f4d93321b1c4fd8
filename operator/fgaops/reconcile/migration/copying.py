"""Gives each tuple from before the migration its twin. The mirror does the later ones."""

from dataclasses import replace

from fgaops.concurrency import for_each
from fgaops.language.bridge import is_bridge
from fgaops.language.terms import Effect, Form
from fgaops.openfga.store import Change, Page, Store
from fgaops.planning.desired.forms import forms_of
from fgaops.planning.desired.migration import copy_of
from fgaops.planning.observed.migration import Migration, Stage
from fgaops.planning.observed.state import Lack
from fgaops.reconcile.migration.mirror import Mirror
from fgaops.reconcile.migration.scan import Place, counts_rows, digest_of, read_on
from fgaops.reconcile.migration.writes import Writes


class Copying:
    def __init__(self, store: Store, mirror: Mirror, writes: Writes) -> None:
        self.may_purge = False
        """No live model reads the targets."""
        self._are_ours: bool | None = None
        self._store, self._mirror, self._writes = store, mirror, writes
        if counts_rows(mirror.migration.scan_token):  # the rows may have moved since
            mirror.migration = mirror.migration.entering(Stage.COPYING_BLOCKS)
        self._place, self._end = Place(mirror.migration.scan_token), mirror.migration.scan_end
        self._ahead: tuple[Page, Place | None] | None = None
        mirror.on_change = self._note

    def _note(self, change: Change) -> None:
        if change.written and not self._end:
            self._end = digest_of(change.key)

    def forget_what_is_read(self) -> None:
        self._ahead = None

    async def step(self) -> Migration:
        migration = self._mirror.migration
        is_first = migration.stage is Stage.COPYING_BLOCKS
        if is_first and all(move.effect is Effect.GRANT for move in migration.moves):
            return replace(migration, stage=Stage.COPYING_GRANTS)
        rows, place = self._ahead or await read_on(self._store, self._place, self._end)
        self._ahead, copied = None, list[int]()

        async def copy() -> None:
            copied.append(await self._copy(rows, are_blocks=is_first))

        async def read_ahead() -> None:
            self._ahead = await read_on(self._store, place, self._end) if place else None

        await for_each([copy, read_ahead], lambda work: work(), 2)
        if self.may_purge and not is_first:
            await self._purge(rows)
        self._place = place or Place()
        following = Stage.COPYING_GRANTS if is_first else Stage.MIRRORING
        return replace(
            migration,
            stage=migration.stage if place else following,
            count=migration.count + sum(copied),
            scan_token=self._place.token,
            scan_end=self._end if place or is_first else "",
        )

    async def _copy(self, rows: Page, *, are_blocks: bool) -> int:
        mirror, copies = self._mirror, Page()
        for key, condition in rows.items():
            move = mirror.migration.sources.get(Form.exactly(key))
            if move and (Effect.BLOCK in move.effect) == are_blocks:
                twin = copy_of(key, condition, move)
                if twin and mirror.may_change(twin, condition) and not mirror.has_seen(key):
                    copies[twin] = condition
        return len((await self._writes.apply(copies)).granted)

    async def _purge(self, rows: Page) -> None:
        """The switch would revive a copy whose original went while no migration was on record."""
        mirror, targets = self._mirror, self._mirror.migration.targets
        moves = ((key, targets.get(Form.exactly(key))) for key in rows)
        grants = [key for key, move in moves if move and Effect.GRANT in move.effect]
        stale = await mirror.without_twins([k for k in grants if mirror.may_change(k, Lack.ABSENT)])
        if stale and await self._only_copies_exist():
            await self._writes.apply({k: Lack.ABSENT for k in stale if not mirror.has_seen(k)})

    async def _only_copies_exist(self) -> bool:
        """Where any model but a bridge ever took the targets, they may be the application's own."""
        if self._are_ours is None:
            targets, is_ours = self._mirror.migration.targets, True
            async for _, model in self._store.models():
                is_ours &= is_bridge(model) or forms_of(model).isdisjoint(targets)
            self._are_ours = is_ours
        return self._are_ours
