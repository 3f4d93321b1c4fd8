"""Follows whether this install has the CRD of an optional kind, and the right to read it."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError
from fgaops.resources.names import Kind

log = logging.getLogger(__name__)

_LOOK_SECONDS = 10
_LACKING = (403, 404)


class OptionalKinds:
    def __init__(
        self, api: Api, cache: Cache, kinds: Sequence[Kind], namespaces: Sequence[str]
    ) -> None:
        self.lacking: set[Kind] = set()
        self._api, self._cache, self._namespaces = api, cache, namespaces
        self._kinds = [kind for kind in kinds if kind.is_optional]
        self._unwatched: set[Kind] = set()
        self._lost = asyncio.Event()

    @property
    def has_changed(self) -> bool:
        """Since the watches started."""
        return self.lacking != self._unwatched

    @property
    def is_unlisted(self) -> bool:
        """A kind has come back, and the cache does not have all of it yet."""
        return self._cache.unreadable != self.lacking

    async def look(self) -> None:
        for kind in self._kinds:
            try:
                for namespace in self._namespaces or [""]:
                    await self._api.current_version(kind, namespace)
            except ClusterError as error:
                self.note_answer(kind.plural, error.status)
            else:
                self.lacking.discard(kind)

    async def until_changed(self) -> None:
        while not self.has_changed:
            self._lost.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._lost.wait(), _LOOK_SECONDS if self.lacking else None)
            if not self.has_changed:
                await self.look()

    def note_watched(self) -> None:
        self._unwatched = set(self.lacking)

    def note_answer(self, path: str, status: int) -> None:
        for kind in self._kinds:
            if path.endswith(kind.plural) and status in _LACKING and kind not in self.lacking:
                log.warning(
                    "%ss are left out: their CRD or the right to read them is missing", kind
                )
                self.lacking.add(kind)
                self._cache.unreadable.add(kind)
                self._lost.set()
                self._tell(kind)

    def note_listed(self, kind: Kind) -> bool:
        """Returns whether it has come back."""
        if has_come := kind in self._cache.unreadable - self.lacking:
            log.info("%ss can be read now", kind)
            self._cache.unreadable.discard(kind)
            self._tell(kind)
        return has_come

    def _tell(self, kind: Kind) -> None:
        for resource in (*self._cache.all(kind), *self._cache.all(Kind.MODEL)):
            self._cache.on_change(resource)
