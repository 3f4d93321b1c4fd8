"""Reads that may take long: for stranded tuples, and for undeclared ones."""

from contextlib import aclosing

from fgaops.language.tuples import Key
from fgaops.openfga.store import PAGE_SIZE, Store
from fgaops.planning.observed.owners import Owner, Owners
from fgaops.planning.stranded import Stranded

MOST_UNDECLARED = 10_000
"""At a time. The rest is found once these are gone."""


async def scan_for_stranded(store: Store, stranded: Stranded, limit: int) -> Stranded:
    pages_left = -(-limit // PAGE_SIZE)
    async with aclosing(store.pages()) as pages:
        async for page, is_last in pages:
            stranded.note_stored(page)
            stranded.is_complete = is_last
            if (pages_left := pages_left - 1) == 0:
                break
    return stranded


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
