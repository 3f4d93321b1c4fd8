"""The FGATuples of one store, found by the tuples that they declare or hold."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse

from fgaops.language.tuples import Key, Tuples
from fgaops.planning.delegation import EVERYTHING, NOTHING, Scope
from fgaops.planning.observed.expiry import NO_EXPIRY, Expiry
from fgaops.planning.observed.source import TupleSource, read_source, source_of_unread
from fgaops.planning.sources import Lookup, version_with_sources
from fgaops.resources.conditions import Reason, stalled
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.names import REQUESTED_AT
from fgaops.resources.resource import Resource

_Group = tuple[str, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Owner:
    resource: Resource
    source: TupleSource
    inventory: Inventory
    """As recorded in status. Nothing is written to OpenFGA that this does not cover."""
    scope: Scope = EVERYTHING
    version: object = None
    """Changes with the spec and its file."""
    is_gone: bool = False
    """The resource has left the cluster, and only memory knows what it must revoke."""
    expiry: Expiry = NO_EXPIRY
    retains: bool = False
    """It holds what a delegate has left behind, for as long as that is delegated."""

    @property
    def uid(self) -> str:
        return self.resource.uid

    @property
    def declared(self) -> Tuples:
        return self.source.declaration.tuples

    @property
    def is_paused(self) -> bool:
        return self.source.pause is not None

    @property
    def is_unreadable(self) -> bool:
        """Nobody knows what it declares, so what it has written stays."""
        return self.is_paused and not self.source.is_known

    @property
    def tenant(self) -> str:
        return "" if self.scope is EVERYTHING else self.resource.ref.namespace

    @property
    def needs_inspection(self) -> bool:
        """Whether its plan depends on what the store holds beyond its inventory."""
        may_remove = bool(self.source.exclusive or (self.expiry.expired and self.unseen_expired))
        return self.is_requested or (may_remove and not self.is_paused)

    @property
    def unseen_expired(self) -> set[Key]:
        return self.expiry.unseen(self.inventory, self.resource.status.get("expiredDigest", ""))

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
        declaration = self.source.declaration
        expiry = self.expiry.at(now, declaration)
        if not expiry.expired.isdisjoint(declaration.tuples):
            declaration = declaration.without(expiry.expired)
        return replace(self, expiry=expiry, source=replace(self.source, declaration=declaration))

    def asks_for(self, key: Key) -> bool:
        if key in self.declared:
            return True
        asks_for_all = self.retains or self.is_unreadable
        return asks_for_all and key in self.inventory and not self.expiry.has_ended(key)

    def keeps(self, key: Key) -> bool:
        """Whether, for this owner's part, the tuple should stay."""
        return self.asks_for(key) and self.scope.covers(key.object)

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
        self.version = 0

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

    def is_declared(self, key: Key) -> bool:
        return any(key in owner.declared for owner in self.of(key))

    def is_undeclared(self, key: Key) -> bool:
        return not any(owner.manages(key) for owner in self.of(key))

    def outgoing(self, stored: Tuples) -> set[Key]:
        """Those of these stored tuples that are to be revoked or replaced."""
        held, paused, kept, unchanged = set[Key](), set[Key](), set[Key](), set[Key]()
        for owner in map(self.__getitem__, self.sharing(stored)):
            keys, inventory = stored.keys(), owner.inventory
            own = (keys & inventory.applied.keys()) | (keys & inventory.pending)
            listed = (keys & owner.declared.keys()) | (own if owner.is_paused else set())
            keeps = list(filter(owner.keeps, listed))
            held |= own
            paused |= listed if owner.is_paused else set()
            kept.update(keeps)
            unchanged.update(k for k in keeps if owner.is_paused or owner.declared[k] == stored[k])
        return (kept - unchanged) | (held - kept - paused)

    def put(self, owner: Owner) -> None:
        self.version += 1
        old, self._by_uid[owner.uid] = self._by_uid.get(owner.uid), owner
        if old is None or old.source is not owner.source:
            self._unguard(old)
            for pair in owner.source.exclusive:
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
        self.version += 1
        self._unguard(self._by_uid[uid])
        self._leave(uid, self._by_uid.pop(uid).keys())

    def _unguard(self, owner: Owner | None) -> None:
        for pair in set(owner.source.exclusive if owner else ()):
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
    is_read = is_worth_reading(resource, scope)
    source = read_source(resource, cache) if is_read else source_of_unread(resource)
    return owner_of(resource, source, scope, version, now)


def owner_of(
    resource: Resource, source: TupleSource, scope: Scope, version: object, now: float
) -> Owner:
    try:
        inventory = Inventory.unpack(resource.status.get("inventory"))
    except InventoryError as error:
        pause = stalled(Reason.INVENTORY_UNREADABLE, str(error))
        source, inventory = TupleSource(source.declaration, source.origin, pause=pause), Inventory()
    if inventory.applied == source.declaration.tuples:  # at rest, one copy is enough
        inventory = replace(inventory, applied=source.declaration.tuples)
    expiry, record = NO_EXPIRY, resource.status.get("expiries", "")
    if record or source.declaration.expiries or source.expires_at is not None:
        expiry = Expiry.of(source.declaration, source.expires_at, now, inventory, record)
    return Owner(resource, source, inventory, scope, version, expiry=expiry).at(now)


def is_worth_reading(resource: Resource, scope: Scope) -> bool:
    return not resource.deleting and scope is not NOTHING


def version_of(resource: Resource, scope: Scope, cache: Lookup) -> object:
    if is_worth_reading(resource, scope):
        return version_with_sources(cache, resource)
    return resource.deleting, resource.generation
