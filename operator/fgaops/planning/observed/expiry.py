"""When each tuple of an FGATuple ends, and the record of that in its status.

The record keeps a time in force while the tuple's row cannot be read, or has gone and the brake
holds its revocation. A time counts as an expiry only if it still lay ahead when it was read: an
edit that puts it in the past is an edit.
"""

import math
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from hashlib import blake2b
from typing import Self

from fgaops.language.model import digest_of
from fgaops.language.tuples import Declaration, Key
from fgaops.resources.conditions import counted, listed
from fgaops.resources.inventory import Inventory

_MARKS, _MARK_BYTES = "v2.", 5


@dataclass(frozen=True, slots=True)
class Expiry:
    times: Mapping[Key, float] = field(default_factory=dict)
    """In seconds since the epoch, for the tuples that time will end, or has."""
    as_of: float = -math.inf
    next: float = math.inf
    expired: frozenset[Key] = frozenset()
    """Those that the spec still lists."""

    @classmethod
    def of(
        cls,
        declaration: Declaration,
        overall: float | None,
        now: float,
        inventory: Inventory,
        record: str,
    ) -> Self:
        own, given = declaration.tuples, declaration.expiries
        if overall is not None:
            given = {key: min(given.get(key, overall), overall) for key in own}
        expired = frozenset(key for key, time in given.items() if time <= now)
        times = {
            k: t for k, t in _unpack(inventory, record).items() if k in expired or k not in own
        }
        if overall is not None and overall > now:
            times |= {k: min(times.get(k, overall), overall) for k in inventory if k not in own}
        times |= {key: time for key, time in given.items() if key not in expired}
        return cls(times, next=-math.inf, expired=expired)

    def at(self, now: float, declaration: Declaration) -> Self:
        ended = (key for key, time in self.times.items() if time <= now)
        expired = self.expired.union(key for key in ended if key in declaration.tuples)
        later = min((time for time in self.times.values() if time > now), default=math.inf)
        return replace(self, as_of=now, next=later, expired=expired)

    def has_ended(self, key: Key) -> bool:
        return self.times.get(key, math.inf) <= self.as_of

    def unseen(self, inventory: Inventory, record: str) -> set[Key]:
        """What had expired when it was first declared may be in the store all the same."""
        unheld = {key for key in self.expired if key not in inventory}
        if not (unheld and record):
            return unheld
        if record.startswith(_MARKS):
            return {key for key in unheld if _mark(key) not in _marks_in(record)}
        # Version 0.1.0 kept one digest of them all.
        return set() if record == digest_of(sorted(map(str, unheld)))[-16:] else unheld

    def pack(self, inventory: Inventory) -> str | None:
        """A line for each tuple of the inventory, in their order."""
        if not (self.times and any(key in self.times for key in inventory)):
            return None
        text = "\n".join(str(self.times.get(key, "")) for key in sorted(inventory))
        return b64encode(zlib.compress(text.encode())).decode()


NO_EXPIRY = Expiry()


def expired_in_words(keys: frozenset[Key]) -> str:
    verb = "has" if len(keys) == 1 else "have"
    return f"{counted(len(keys), 'tuple')} {verb} expired: {listed(sorted(keys), len(keys))}"


def record_of_gone(keys: Iterable[Key]) -> str | None:
    """A mark for each: once an expired tuple has gone, the application may write it again."""
    marks = b"".join(sorted(map(_mark, keys)))
    return _MARKS + b64encode(marks).decode() if marks else None


def _mark(key: Key) -> bytes:
    return blake2b(str(key).encode(), digest_size=_MARK_BYTES).digest()


@lru_cache(maxsize=4)
def _marks_in(record: str) -> set[bytes]:
    try:
        marks = b64decode(record.removeprefix(_MARKS))
    except ValueError:
        return set()
    return {marks[start : start + _MARK_BYTES] for start in range(0, len(marks), _MARK_BYTES)}


def _unpack(inventory: Inventory, record: str) -> dict[Key, float]:
    if record:
        with suppress(ValueError, zlib.error):  # as after a release that does not know it
            lines = zlib.decompress(b64decode(record)).decode().split("\n")
            return {k: float(t) for k, t in zip(sorted(inventory), lines, strict=True) if t}
    return {}
