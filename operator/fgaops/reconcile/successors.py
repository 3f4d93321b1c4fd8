"""FGAStores that wait for a store whose own FGAStore is being deleted, as in a rename."""

from contextlib import suppress

from fgaops.language.tuples import Key
from fgaops.reconcile.context import Context
from fgaops.resources.conditions import NotReadyError
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec


def successors_of(context: Context, store: Resource | None) -> list[Resource]:
    if not (store and store.deleting and "storeId" in store.status):
        return []
    unbound = (
        s for s in context.cache.all(Kind.STORE) if not (s.deleting or "storeId" in s.status)
    )
    return [other for other in unbound if _would_bind(context, other, store)]


def inherited_from(context: Context, store: Resource | None) -> tuple[set[Key], bool]:
    """The tuples that the successors' FGATuples have taken over, and whether all have done so."""
    keys, is_whole = set[Key](), True
    for successor in successors_of(context, store):
        for resource in context.cache.in_store(Kind.TUPLE, successor.ref):
            with suppress(InventoryError):
                inventory = Inventory.unpack(resource.status.get("inventory"))
                is_ours = store is not None and inventory.store_id == store.status["storeId"]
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
