"""Brings the ledger up to date with the cached FGATuples."""

from dataclasses import replace

from fgaops.cluster.cache import Cache
from fgaops.reconcile.sources import version_with_sources
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.intent import Intent, read_intent
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.reconcile.tuples.scope import EVERYTHING, NOTHING, Scope
from fgaops.resources.conditions import Reason, stalled
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.resource import Resource


def is_current(claim: Claim | None, resource: Resource, cache: Cache) -> bool:
    return (
        claim is not None
        and claim.source_version == version_with_sources(cache, resource)
        and claim.resource.status.get("inventory") == resource.status.get("inventory")
    )


def read_claim(resource: Resource, cache: Cache) -> Claim:
    """The slow part of taking in a resource. It changes nothing, so it may run in a thread."""
    version, intent = version_with_sources(cache, resource), read_intent(resource, cache)
    try:
        held = Inventory.unpack(resource.status.get("inventory"))
    except InventoryError as error:
        freeze = stalled(Reason.INVENTORY_UNREADABLE, str(error))
        intent, held = Intent(intent.declaration, intent.origin, freeze=freeze), Inventory()
    if held.applied == intent.declaration.tuples:
        held = replace(held, applied=intent.declaration.tuples)
    return Claim(resource, intent, held, source_version=version)


def enter(ledger: Ledger, claim: Claim) -> None:
    """Replace the claim of the same name, if there is one."""
    if old := ledger.get(claim.resource.ref):
        claim.revoke_after = old.revoke_after
        ledger.remove(old)
    ledger.add(claim)


def scope_of(resource: Resource, delegated: dict[str, Scope]) -> Scope:
    namespace = resource.ref.namespace
    at_home = namespace == resource.store_ref.namespace
    return EVERYTHING if at_home else delegated.get(namespace, NOTHING)
