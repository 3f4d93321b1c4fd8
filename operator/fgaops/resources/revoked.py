"""A store's latest revocations, packed for `status.revoked`."""

import zlib
from collections.abc import Mapping
from contextlib import suppress

from fgaops.language.documents import Json
from fgaops.language.tuples import Key
from fgaops.resources.inventory import FORMAT, pack_rows, unpack_rows

MOST_REMEMBERED = 1000
_MOST_CHARACTERS = 200_000

Revoked = dict[Key, float]
"""Each with its time in seconds since the epoch."""


def newest(revoked: Mapping[Key, float]) -> Revoked:
    kept, room = Revoked(), _MOST_CHARACTERS
    for key in sorted(revoked, key=revoked.__getitem__, reverse=True)[:MOST_REMEMBERED]:
        if (room := room - len("".join(key).encode())) < 0:
            break
        kept[key] = revoked[key]
    return kept


def pack(store_id: str, revoked: Mapping[Key, float]) -> Json | None:
    rows = ((*key, f"{moment:.3f}") for key, moment in revoked.items())
    return {"format": FORMAT, "storeId": store_id, "tuples": pack_rows(rows)} if revoked else None


def unpack(store_id: str, packed: Json | None) -> Revoked:
    """It serves only to warn, so one that cannot be read counts as empty."""
    if packed and (packed["format"], packed["storeId"]) == (FORMAT, store_id):
        with suppress(ValueError, TypeError, IndexError, zlib.error):
            return {Key(*row[:3]): float(row[3]) for row in unpack_rows(packed["tuples"])}
    return {}
