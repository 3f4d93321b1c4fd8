"""All filter rules of a store.

OpenFGA cannot be asked for the columns of a table, nor for all objects of a type. Its change
feed can be narrowed to a type, so that tells which rules exist and which to read again.
"""

import asyncio
import time
from collections.abc import Mapping

from fgaops.concurrency import for_each
from fgaops.gateway.rows.filters import KEY_RELATION, RULE_TYPE
from fgaops.language.tuples import Tuples
from fgaops.openfga.store import Store

# On SQL the feed can skip a slow commit, so now and then everything is read anew.
_TRUSTED_SECONDS = 30


class Rulebook:
    def __init__(self) -> None:
        self._rules: dict[str, Tuples] = {}
        self._token = ""
        self._read_at = self._refreshed_at = float("-inf")
        self._refreshing = asyncio.Lock()

    async def current(self, store: Store) -> Mapping[str, Tuples]:
        asked_at = time.monotonic()
        async with self._refreshing:
            if self._refreshed_at < asked_at:  # or a refresh began after we asked
                await self._refresh(store)
        return self._rules

    async def _refresh(self, store: Store) -> None:
        started = time.monotonic()
        anew = started - self._read_at > _TRUSTED_SECONDS
        rules, token = ({}, "") if anew else (dict(self._rules), self._token)
        stale: set[str] = set()
        while True:
            changes, token = await store.changes(token, object_type=RULE_TYPE)
            if not changes:
                break
            stale.update(change.key.object for change in changes)
        if anew:
            keyed = await store.read(object=f"{RULE_TYPE}:", relation=KEY_RELATION, user="user:*")
            stale.update(key.object for key in keyed)

        async def read(rule: str) -> None:
            rules[rule] = await store.read(object=rule)

        await for_each(stale, read, 8)
        self._rules, self._token, self._refreshed_at = rules, token, started
        if anew:
            self._read_at = started
