"""Reads that may take long: for stranded tuples, for undeclared ones, and for what a group does."""

from collections.abc import Iterable, Set
from contextlib import aclosing

from fgaops.concurrency import for_each
from fgaops.language.tuples import Key
from fgaops.openfga.store import PAGE_SIZE, Store
from fgaops.planning.observed.owners import Owner, Owners
from fgaops.planning.observed.state import Link
from fgaops.planning.stranded import Stranded

MOST_UNDECLARED = 10_000
"""At a time. The rest is found once these are gone."""
_MOST_LINKED = 10_000
_PARALLEL_READS = 8


async def scan_for_stranded(store: Store, stranded: Stranded, limit: int) -> Stranded:
    pages_left = -(-limit // PAGE_SIZE)
    async with aclosing(store.pages()) as pages:
        async for page, is_last in pages:
            stranded.note_stored(page)
            stranded.is_complete = is_last
            if (pages_left := pages_left - 1) == 0:
                break
    return stranded


async def read_links(store: Store, links: Iterable[Link]) -> dict[Link, Set[Key] | None]:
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


async def find_undeclared(store: Store, owner: Owner, owners: Owners) -> frozenset[Key]:
    expired = (key for key in owner.unseen_expired if owner.scope.covers(key.object))
    found = set(await store.look_up(list(filter(owners.is_undeclared, expired))))
    for target, relation in owner.source.exclusive:
        if not owner.scope.covers(target):
            continue
        async with aclosing(store.pages(object=target, relation=relation)) as pages:
            async for page, _ in pages:
                guarded = (key for key in page if key[:2] == (target, relation))
                found.update(filter(owners.is_undeclared, guarded))
                if len(found) >= MOST_UNDECLARED:
                    return frozenset(found)
    return frozenset(found)
