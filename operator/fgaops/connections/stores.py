"""Finds a store by its name, which OpenFGA does not keep unique."""

from fgaops.openfga.client import Client, StoreInfo
from fgaops.resources.conditions import NotReadyError, Reason, listed, waiting


async def store_by_name(client: Client, name: str) -> StoreInfo | None:
    found = await client.find_stores(name)
    if len(found) > 1:
        ids = listed((store.id for store in found), len(found), shown=20, separator=", ")
        message = (
            f"{len(found)} stores are named {name}: {ids}; delete all but one,"
            " or recreate this resource with spec.storeId"
        )
        raise NotReadyError(waiting(Reason.STORE_AMBIGUOUS, message), retry_after=0)
    return found[0] if found else None
