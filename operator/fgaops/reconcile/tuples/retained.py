"""Deletion under `Retain`. A delegate's tuples stay on the FGAStore's books, for as long as the
delegation that allowed them."""

from dataclasses import dataclass, field, replace

import orjson

from fgaops.cluster.errors import ClusterError
from fgaops.language.tuples import Key
from fgaops.planning.delegation import NOTHING, Scope
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.source import NO_SOURCE
from fgaops.reconcile.tuples.records import Records
from fgaops.resources.conditions import Reason, waiting
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_MOST_BYTES = 700_000


@dataclass
class Retained:
    records: Records
    store: Ref
    _reviewed: object = None
    _revoking: dict[str, frozenset[Key]] = field(default_factory=dict)
    """By namespace: what has lost its delegation."""

    async def release(self, owner: Owner) -> None:
        """If the books are full, the owner stays, and revokes as any other."""
        store = self._store()
        try:
            if store and owner.tenant and owner.inventory and not await self._enter(store, owner):
                self.records.observer.put(replace(owner, source=NO_SOURCE))
                return
        except ClusterError as error:
            self.records.back_off(owner, waiting(Reason.KUBERNETES_ERROR, str(error)))
            return
        await self.records.release(owner)

    async def review(self, delegated: dict[str, Scope]) -> None:
        """Hands what no delegation covers to an owner that revokes it, and then strikes it out.

        That owner keeps the old forms of a rename until their drain ends.
        """
        observer = self.records.observer
        for namespace in [n for n in self._revoking if not observer.owners.get(_uid(n))]:
            await self._strike(namespace)
        store = self._store()
        if store is None or (state := (delegated, store.status.get("retained"))) == self._reviewed:
            return
        self._reviewed = state
        for namespace, kept in _books(store).items():
            scope = delegated.get(namespace, NOTHING)
            lost = frozenset(key for key in kept if not scope.covers(key.object))
            if lost or namespace in self._revoking:
                self._revoking[namespace] = lost
                resource = replace(
                    store, kind=Kind.TUPLE, ref=Ref(namespace, "(retained)"), uid=_uid(namespace),
                    deleting=True, spec_json=b"{}", status={},
                )  # fmt: skip
                inventory = Inventory(kept.store_id, {}, lost)
                owner = Owner(resource, NO_SOURCE, inventory, scope, is_gone=True, retains=True)
                observer.put(owner)

    def _store(self) -> Resource | None:
        return self.records.status.context.cache.get(Kind.STORE, self.store)

    async def _enter(self, store: Resource, owner: Owner) -> bool:
        books, store_id = _books(store), owner.inventory.store_id
        kept = books.get(owner.tenant, Inventory())
        earlier = kept.pending if kept.store_id == store_id else ()
        books[owner.tenant] = Inventory(store_id, {}, {*earlier, *owner.inventory})
        return await self._write(store, books)

    async def _strike(self, namespace: str) -> None:
        if (store := self._store()) and (kept := (books := _books(store)).get(namespace)):
            books[namespace] = replace(kept, pending=kept.pending - self._revoking[namespace])
            try:
                await self._write(store, books)
            except ClusterError:
                self.records.status.backlog.retry(store)
                return
        del self._revoking[namespace]

    async def _write(self, store: Resource, books: dict[str, Inventory]) -> bool:
        packed = {namespace: kept.pack() for namespace, kept in books.items() if kept}
        before = store.status.get("retained", {})
        if len(orjson.dumps(packed)) > max(_MOST_BYTES, len(orjson.dumps(before))):
            return False
        await self.records.status.amend(store, {"retained": packed or None})
        return True


def _books(store: Resource) -> dict[str, Inventory]:
    packed = store.status.get("retained", {})
    return {namespace: Inventory.unpack(entry) for namespace, entry in packed.items()}


def _uid(namespace: str) -> str:
    return f"retained/{namespace}"
