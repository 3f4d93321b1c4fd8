"""Reads a whole store, some pages at a time, while others write to it."""

from collections.abc import Set
from hashlib import blake2b
from itertools import takewhile
from typing import NamedTuple

from fgaops.language.tuples import Key
from fgaops.openfga.store import PAGE_SIZE, Page, Store

_PAGES_AT_A_TIME = 16
_ULID_LENGTH = 26


class Place(NamedTuple):
    token: str = ""
    behind: tuple[str, Set[Key]] | None = None
    """The token and the tuples of the page before, where a deletion can move rows into that."""


def counts_rows(token: str) -> bool:
    """The memory datastore pages by offset, and the others by the ULID of a tuple."""
    return 0 < len(token) < _ULID_LENGTH


def digest_of(key: Key) -> str:
    return blake2b(str(key).encode(), digest_size=12).hexdigest()


async def read_on(store: Store, place: Place, end: str = "") -> tuple[Page, Place | None]:
    """Tuples come oldest first. It stops before the one whose digest is `end`."""
    rows = Page()
    for _ in range(_PAGES_AT_A_TIME):
        page, token = await store.read_page({}, place.token, PAGE_SIZE)
        if place.behind:
            again, _ = await store.read_page({}, place.behind[0], PAGE_SIZE)
            if again.keys().isdisjoint(place.behind[1]):
                return rows, Place()
            rows |= {key: c for key, c in again.items() if key not in place.behind[1]}
        early = [*takewhile(lambda key: digest_of(key) != end, page)] if end else page
        rows |= {key: page[key] for key in early}
        if not token or len(early) < len(page):
            return rows, None
        place = Place(token, (place.token, page.keys()) if counts_rows(token) else None)
    return rows, place
