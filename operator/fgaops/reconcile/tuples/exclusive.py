"""Removes the tuples that nobody declares on a claim's exclusive objects and relations."""

from prometheus_client import Counter

from fgaops.cluster.events import Happening
from fgaops.language.tuples import Key
from fgaops.openfga.store import Store
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.reconcile.tuples.records import Records
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import counted, listed

_REMOVED = Counter("fgaops_undeclared_tuples_removed", "Tuples removed under spec.exclusive.")


async def find_undeclared(ledger: Ledger, store: Store, claim: Claim) -> set[Key]:
    found: set[Key] = set()
    # Behind a fault, what the resource means to declare is not known for sure.
    for target, relation in () if claim.hold_up else claim.intent.exclusive:
        stored = await store.read(object=target, relation=relation)
        found.update(key for key in stored if is_undeclared(ledger, key))
    return found


def is_undeclared(ledger: Ledger, key: Key) -> bool:
    return not any(claim.keeps(key) or key in claim.held for claim in ledger.claimants(key))


async def remove_undeclared(records: Records, store: Store, claim: Claim) -> None:
    if not (undeclared := await find_undeclared(records.ledger, store, claim)):
        return
    writes = Writes(revokes=undeclared)
    try:
        await writes.send(store)
    finally:
        if removed := sorted(writes.progress.revoked):
            _REMOVED.inc(len(removed))
            count = counted(len(removed), "undeclared tuple")
            message = f"removed {count}: {listed(removed, len(removed))}"
            events = records.context.events
            events.post(claim.resource, Happening.UNDECLARED_REMOVED, message, warning=True)
