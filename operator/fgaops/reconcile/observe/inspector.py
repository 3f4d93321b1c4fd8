"""Reads, beside the passes, what a plan waits to learn from the store. It never writes."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine, Iterable
from dataclasses import dataclass, field
from typing import Any

from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.links import read_links
from fgaops.openfga.store import Store
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import Inspection, Link
from fgaops.planning.operations.effects import Effects
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.observe.observer import Observer, link_of
from fgaops.reconcile.observe.scans import MOST_UNDECLARED, find_undeclared
from fgaops.resources.names import Kind, Ref

log = logging.getLogger(__name__)

_PAUSE_AFTER_FAILURE_SECONDS = 1


@dataclass
class Inspector:
    observer: Observer
    backlog: Backlog
    ref: Ref
    store: Store
    _queue: dict[str, None] = field(default_factory=dict)
    _unfinished: set[str] = field(default_factory=set)
    """Owners with more to remove than one look finds."""
    _jobs: dict[str, asyncio.Task[None]] = field(default_factory=dict)

    def close(self) -> None:
        for job in self._jobs.values():
            job.cancel()

    def inspect(self, uids: Iterable[str]) -> None:
        self._queue.update(dict.fromkeys(uids))
        if self._queue:
            self._start("inspect", self._inspect_all)

    def inspect_if_due(self, news: Iterable[Owner]) -> None:
        observed = self.observer.observed
        known = observed.inspections
        cleared = {uid for uid in self._unfinished if uid not in known or not known[uid].undeclared}
        self._unfinished -= cleared
        failed = {o.uid for o in news if o.uid in known and known[o.uid].failure}
        self.inspect([*cleared, *failed, *(o.uid for o in news if not observed.is_inspected(o))])

    def follow(self, effects: Effects) -> None:
        """Keeps the links that the plan follows, and reads those that it lacks."""
        if (links := self.observer.observed.links).keys() - effects.followed:
            self.observer.note_links({k: v for k, v in links.items() if k in effects.followed})
        if missing := [link for link in effects.missing if link not in links]:
            self._start("follow", lambda: self._read_links(missing))

    async def confirm(self, keys: Collection[Key]) -> set[Key]:
        """Reads these tuples. Returns those that must be read again."""
        with self.observer.reading() as overtaken:
            stored = await self.store.look_up(keys)
        if self.observer.note_read((key for key in keys if key not in overtaken), stored):
            self._wake()
        return overtaken.intersection(keys)

    def _start(self, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        job = self._jobs.get(name)
        if job is None or job.done():
            self._jobs[name] = asyncio.create_task(work())
            if job:
                job.result()  # a bug in it is the pass's to report

    def _wake(self) -> None:
        self.backlog.add(Kind.STORE, self.ref)

    async def _inspect_all(self) -> None:
        while self._queue:
            del self._queue[uid := next(iter(self._queue))]
            if owner := self.observer.owners.get(uid):
                self.observer.note_inspection(uid, await self._inspect(owner))
                self._wake()

    async def _inspect(self, owner: Owner) -> Inspection:
        observed, owners = self.observer.observed, self.observer.owners
        try:
            if observed.is_read_only or owner.is_requested:
                await self.confirm([*owner.keys()] if observed.is_read_only else [*owner.inventory])
            with self.observer.reading() as overtaken:
                found = await find_undeclared(self.store, owner, owners)
        except OpenFGAError as error:
            self.backlog.retry(owner.resource)
            return observed.inspections.get(owner.uid, Inspection(None))._replace(
                failure=error.state
            )
        self._unfinished.update([owner.uid] if len(found) >= MOST_UNDECLARED else ())
        return Inspection(owner.inspection_version, found - overtaken)

    async def _read_links(self, links: list[Link]) -> None:
        try:
            with self.observer.reading() as overtaken:
                found = await read_links(self.store, links)
        except OpenFGAError as error:
            log.debug("FGAStore %s: cannot read what groups do: %s", self.ref, error)
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_SECONDS)
        else:
            changed = set(map(link_of, overtaken))
            fresh = {link: keys for link, keys in found.items() if link not in changed}
            self.observer.note_links({**self.observer.observed.links, **fresh})
        self._wake()
