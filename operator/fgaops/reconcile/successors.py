"""FGAStores that wait for a store whose own FGAStore is being deleted, as in a rename."""

from contextlib import suppress
from dataclasses import dataclass, field

from fgaops.language.tuples import Key
from fgaops.planning.tuning import LONGEST_WINDOWS
from fgaops.reconcile.context import Context
from fgaops.resources.conditions import NotReadyError
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec


def successors_of(context: Context, store: Resource | None) -> list[Resource]:
    if not (store and store.deleting and "storeId" in store.status):
        return []
    unbound = (
        s for s in context.cache.all(Kind.STORE) if not (s.deleting or "storeId" in s.status)
    )
    return [other for other in unbound if _would_bind(context, other, store)]


@dataclass
class Handover:
    context: Context
    store: Ref
    _seen: set[str] = field(default_factory=set)
    _first_at: float = 0
    _last_at: float = 0

    def look(self, now: float) -> tuple[set[Key], bool]:
        """The tuples that the successors' FGATuples have taken over, and whether that is all."""
        cache, tuning = self.context.cache, self.context.tuning
        store = cache.get(Kind.STORE, self.store)
        if not (store and (successors := successors_of(self.context, store))):
            self._seen = set()
            return set(), True
        heirs = [heir for other in successors for heir in cache.in_store(Kind.TUPLE, other.ref)]
        if arrived := {resource.uid for resource in (*successors, *heirs)} - self._seen:
            self._first_at, self._last_at = self._first_at if self._seen else now, now
            self._seen |= arrived
        keys, is_whole = _inherited(heirs, store.status["storeId"])
        patience = tuning.move_window if is_whole else tuning.lift_window
        longest = max(tuning.lift_window, LONGEST_WINDOWS * tuning.move_window)
        return keys, now >= min(self._last_at + patience, self._first_at + longest)


def _inherited(heirs: list[Resource], store_id: str) -> tuple[set[Key], bool]:
    keys, is_whole = set[Key](), True
    for resource in heirs:
        with suppress(InventoryError):
            inventory = Inventory.unpack(resource.status.get("inventory"))
            is_ours = inventory.store_id == store_id
            keys.update(inventory if is_ours and resource.is_protected else ())
            is_whole &= is_ours or resource.status.get("declared") == 0
    return keys, is_whole


def _would_bind(context: Context, other: Resource, store: Resource) -> bool:
    servers, bound = context.servers, store.status
    try:
        spec = other.spec(StoreSpec)
        servers.require_tenancy(other.ref, bound["url"], bound["storeName"])
    except NotReadyError:
        return False
    if spec.store_id:
        return bool(spec.store_id == bound["storeId"])
    url = (spec.server and spec.server.url) or (servers.own.url if servers.own else "")
    return (spec.store_name(other.ref), url.rstrip("/")) == (bound["storeName"], bound["url"])
