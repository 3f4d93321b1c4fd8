"""The FGATuples of one store, found by the tuples that they declare or hold."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse

from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.planning.delegation import EVERYTHING, NOTHING, Scope
from fgaops.planning.desired import NOTHING_DESIRED, Desired, read_desired
from fgaops.planning.expiry import NO_EXPIRY, Expiry
from fgaops.planning.sources import Lookup, version_with_sources
from fgaops.resources.conditions import Reason, stalled
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.names import REQUESTED_AT
from fgaops.resources.resource import Resource

_Group = tuple[str, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Owner:
    resource: Resource
    desired: Desired
    inventory: Inventory
    """As recorded in status. Nothing is written to OpenFGA that this does not cover."""
    scope: Scope = EVERYTHING
    version: object = None
    """Changes with the spec and its file."""
    is_gone: bool = False
    """The resource has left the cluster, and only memory knows what it must revoke."""
    was_paused: bool = False
    """Nobody has watched over its tuples for a while."""
    expiry: Expiry = NO_EXPIRY

    @property
    def uid(self) -> str:
        return self.resource.uid

    @property
    def declared(self) -> Tuples:
        return self.desired.declaration.tuples

    @property
    def is_paused(self) -> bool:
        return self.desired.pause is not None

    @property
    def tenant(self) -> str:
        return "" if self.scope is EVERYTHING else self.resource.ref.namespace

    @property
    def needs_inspection(self) -> bool:
        is_active = not (self.is_paused or self.resource.deleting)
        is_due = self.is_requested or self.was_paused or self.has_unseen_expired
        return is_active and (bool(self.desired.exclusive) or is_due)

    @property
    def has_unseen_expired(self) -> bool:
        """What had expired when it was first declared may be in the store all the same."""
        unheld = self.expiry.mark_of_unheld(self.inventory)
        return unheld not in (None, self.resource.status.get("expiredDigest"))

    @property
    def listed_count(self) -> int:
        return len(self.declared) + len(self.expiry.expired)

    @property
    def is_requested(self) -> bool:
        return self.resource.has_new_request and not self.resource.deleting

    @property
    def inspection_version(self) -> object:
        return self.version, self.resource.annotations.get(REQUESTED_AT), len(self.expiry.expired)

    def at(self, now: float) -> "Owner":
        """Without what has expired by then, in seconds since the epoch."""
        if now < self.expiry.next:
            return self
        declaration = self.desired.declaration
        expiry = self.expiry.at(now, declaration)
        if expiry.expired != self.expiry.expired:
            declaration = declaration.without(expiry.expired)
        return replace(self, expiry=expiry, desired=replace(self.desired, declaration=declaration))

    def with_inventory(self, inventory: Inventory) -> "Owner":
        return replace(self, inventory=inventory)

    def keeps(self, key: Key) -> bool:
        """Whether, for this owner's part, the tuple should stay."""
        wanted = key in self.declared or (
            self.is_paused and key in self.inventory and not self.expiry.has_ended(key)
        )
        return wanted and self.scope.covers(key.object)

    def manages(self, key: Key) -> bool:
        """It wants the tuple, or has yet to revoke it."""
        return self.keeps(key) or key in self.inventory

    def keys(self) -> Collection[Key]:
        declared, applied = self.declared.keys(), self.inventory.applied
        adds_none = applied is self.declared or applied.keys() <= declared
        if adds_none and declared >= self.inventory.pending:
            return declared
        return {*declared, *self.inventory}


class Owners:
    def __init__(self) -> None:
        self._by_uid: dict[str, Owner] = {}
        # Tuples with the same owners share one group, so a file that many use costs little.
        self._groups: dict[Key, _Group] = {}
        self.shared_count = 0
        """How many tuples have more than one owner."""
        self._guards: dict[tuple[str, str], set[str]] = {}

    def __iter__(self) -> Iterator[Owner]:
        return iter(self._by_uid.values())

    def __len__(self) -> int:
        return len(self._by_uid)

    def __getitem__(self, uid: str) -> Owner:
        return self._by_uid[uid]

    @property
    def tuple_count(self) -> int:
        return len(self._groups)

    def get(self, uid: str) -> Owner | None:
        return self._by_uid.get(uid)

    def of(self, key: Key) -> Iterator[Owner]:
        """Those that declare or hold the tuple, oldest first."""
        return map(self._by_uid.__getitem__, self._groups.get(key, ()))

    def count(self, key: Key) -> int:
        return len(self._groups.get(key, ()))

    def sharing(self, keys: Iterable[Key]) -> set[str]:
        """The UIDs of the owners of any of these."""
        groups = {id(group): group for group in map(self._groups.get, keys) if group}
        return set().union(*groups.values())

    def guarding(self, key: Key) -> Collection[str]:
        """The UIDs of the owners whose `exclusive` covers the tuple."""
        return self._guards.get((key.object, key.relation), ())

    def holds(self, key: Key) -> bool:
        return any(key in owner.inventory for owner in self.of(key))

    def is_undeclared(self, key: Key) -> bool:
        return not any(owner.manages(key) for owner in self.of(key))

    def is_outgoing(self, key: Key, stored: Condition | None) -> bool:
        """Whether this stored tuple is to be revoked or replaced."""
        if keepers := [owner for owner in self.of(key) if owner.keeps(key)]:
            return not any(owner.is_paused or owner.declared[key] == stored for owner in keepers)
        return self.holds(key)

    def put(self, owner: Owner) -> None:
        old, self._by_uid[owner.uid] = self._by_uid.get(owner.uid), owner
        if old is None or old.desired is not owner.desired:
            self._unguard(old)
            for pair in owner.desired.exclusive:
                self._guards.setdefault(pair, set()).add(owner.uid)
        if old and old.declared is owner.declared and old.inventory is owner.inventory:
            return
        before, after = old.keys() if old else (), owner.keys()
        if before != after:
            self._leave(owner.uid, filterfalse(after.__contains__, before))
            self._regroup(
                filterfalse(before.__contains__, after),
                lambda group: tuple(sorted((*group, owner.uid), key=self._age)),
            )

    def remove(self, uid: str) -> None:
        self._unguard(self._by_uid[uid])
        self._leave(uid, self._by_uid.pop(uid).keys())

    def _unguard(self, owner: Owner | None) -> None:
        for pair in set(owner.desired.exclusive if owner else ()):
            self._guards[pair].discard(owner.uid if owner else "")
            if not self._guards[pair]:
                del self._guards[pair]

    def _leave(self, uid: str, keys: Iterable[Key]) -> None:
        self._regroup(keys, lambda group: tuple(other for other in group if other != uid))

    def _regroup(self, keys: Iterable[Key], change: Callable[[_Group], _Group]) -> None:
        changed: dict[int, tuple[_Group, _Group]] = {}  # the old one is kept, or its ID could recur
        groups, last, regrouped = self._groups, None, _Group()
        for key in keys:
            if (group := groups.get(key, ())) is not last:
                if id(last := group) not in changed:
                    changed[id(group)] = group, change(group)
                regrouped = changed[id(group)][1]
                more_shared = (len(regrouped) > 1) - (len(group) > 1)
            self.shared_count += more_shared
            if regrouped:
                groups[key] = regrouped
            else:
                del groups[key]

    def _age(self, uid: str) -> tuple[object, ...]:
        return self._by_uid[uid].resource.age


def read_owner(resource: Resource, scope: Scope, cache: Lookup, now: float) -> Owner:
    """The slow part of taking in a resource. It changes nothing, so it may run in a thread."""
    version = version_of(resource, scope, cache)
    desired = (
        read_desired(resource, cache) if is_worth_reading(resource, scope) else NOTHING_DESIRED
    )
    return owner_of(resource, desired, scope, version).at(now)


def owner_of(resource: Resource, desired: Desired, scope: Scope, version: object) -> Owner:
    try:
        inventory = Inventory.unpack(resource.status.get("inventory"))
    except InventoryError as error:
        pause = stalled(Reason.INVENTORY_UNREADABLE, str(error))
        desired, inventory = Desired(desired.declaration, desired.origin, pause=pause), Inventory()
    if inventory.applied == desired.declaration.tuples:  # at rest, one copy is enough
        inventory = replace(inventory, applied=desired.declaration.tuples)
    expiry, record = NO_EXPIRY, resource.status.get("expiries", "")
    if record or desired.declaration.expiries or desired.expires_at is not None:
        expiry = Expiry.of(desired.declaration, desired.expires_at, inventory, record)
    return Owner(resource, desired, inventory, scope, version, expiry=expiry)


def is_worth_reading(resource: Resource, scope: Scope) -> bool:
    return not resource.deleting and scope is not NOTHING


def version_of(resource: Resource, scope: Scope, cache: Lookup) -> object:
    if is_worth_reading(resource, scope):
        return version_with_sources(cache, resource)
    return resource.deleting, resource.generation
