"""Reads the tuples by which a group or a parent bears on the objects of one type."""

from collections.abc import Iterable, Set
from contextlib import aclosing

from fgaops.concurrency import for_each
from fgaops.language.tuples import Key
from fgaops.openfga.store import Store

_MOST_LINKED = 10_000
_PARALLEL_READS = 8

Link = tuple[str, str]
"""An object type and a user."""


async def read_links(store: Store, links: Iterable[Link]) -> dict[Link, Set[Key] | None]:
    """None where there are too many."""
    found: dict[Link, Set[Key] | None] = {}

    async def read(link: Link) -> None:
        keys = found[link] = set()
        async with aclosing(store.pages(object=f"{link[0]}:", user=link[1])) as pages:
            async for page, _ in pages:
                keys.update(key for key in page if key.user == link[1])  # SQLite adds usersets
                if len(keys) > _MOST_LINKED:
                    found[link] = None
                    return

    await for_each(links, read, _PARALLEL_READS)
    return found
