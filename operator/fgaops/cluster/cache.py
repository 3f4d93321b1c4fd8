"""The newest known version of each watched object, and who refers to whom."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager

from cachetools import TTLCache

from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource


class Cache:
    def __init__(self) -> None:
        self.on_change: Callable[[Resource], None] = lambda _: None
        """Called with an object that someone else added, changed or removed."""
        self.unreadable: set[Kind] = set()
        """Optional kinds, whose absence from here then means nothing."""
        self.namespaces: Collection[str] = ()
        """Empty for all."""
        self._objects: dict[Kind, dict[Ref, Resource]] = defaultdict(dict)
        self._indexes: dict[Hashable, dict[tuple[Kind, Ref], Resource]] = {}
        self._patching: set[str] = set()
        self._gone: TTLCache[str, bool] = TTLCache(maxsize=20_000, ttl=900)

    def get(self, kind: Kind, ref: Ref) -> Resource | None:
        return self._objects[kind].get(ref)

    def all(self, kind: Kind) -> Collection[Resource]:
        return self._objects[kind].values()

    def in_store(self, kind: Kind, store: Ref) -> list[Resource]:
        return self._look_up(("store", kind, store))

    def covers(self, kind: Kind, namespace: str) -> bool:
        return kind not in self.unreadable and (not self.namespaces or namespace in self.namespaces)

    def modules_of(self, model: Ref) -> list[Resource]:
        return self._look_up(("part", model))

    def users_of(self, source: Resource) -> list[Resource]:
        return self._look_up(("uses", source.kind, source.ref))

    def owned_by(self, kind: Kind, owner: Resource) -> list[Resource]:
        return self._look_up(("owner", kind, owner.uid))

    def owner_of(self, owned: Resource) -> Resource | None:
        return next(iter(self._look_up(("model", owned.owner_uid))), None)

    def orphans_in(self, namespace: str) -> list[Resource]:
        """Revisions without an owner, as a restore or `--cascade=orphan` leaves them."""
        return self._look_up(("orphan", namespace))

    def stores_bound_to(self, store_id: str) -> list[Resource]:
        return self._look_up(("bound", store_id))

    def stores_named(self, name: str) -> list[Resource]:
        """The FGAStores that are bound to a store of this name, on any server."""
        return self._look_up(("named", name))

    def gone(self) -> set[str]:
        """The UIDs of our resources that were deleted lately."""
        return set(self._gone)

    def observe(self, resource: Resource) -> None:
        """Take in what a watch or a GET showed, unless something newer is known."""
        known = self.get(resource.kind, resource.ref)
        if (known and known.version >= resource.version) or resource.uid in self._gone:
            return
        self.put(resource)
        if known and known.uid != resource.uid:
            self.on_change(known)
        if known is None or self._differs(known, resource):
            self.on_change(resource)

    def remember(self, written: Resource) -> None:
        """Take in the result of our own update, ahead of its echo."""
        known = self.get(written.kind, written.ref)
        if known and known.uid == written.uid and known.version <= written.version:
            self.put(written)

    def forget(self, kind: Kind, ref: Ref, uid: str) -> None:
        # A lagging watch must not revive it. Other kinds do return, when labelled again.
        if kind.is_ours:
            self._gone[uid] = True
        known = self.get(kind, ref)
        if known and known.uid == uid:
            self._unindex(self._objects[kind].pop(ref))
            self.on_change(known)

    def put(self, resource: Resource) -> None:
        if known := self.get(resource.kind, resource.ref):
            self._unindex(known)
        self._objects[resource.kind][resource.ref] = resource
        for key in _index_keys(resource):
            self._indexes.setdefault(key, {})[resource.kind, resource.ref] = resource

    @contextmanager
    def patching(self, resource: Resource) -> Iterator[None]:
        """An echo may outrun the reply to our patch; it is no news."""
        self._patching.add(resource.uid)
        try:
            yield
        finally:
            self._patching.discard(resource.uid)

    def _differs(self, old: Resource, new: Resource) -> bool:
        def intent(r: Resource) -> object:
            metadata = r.labels, r.annotations, r.owner_uid, r.repeated_json
            return r.uid, r.generation, r.deleting, metadata, r.data

        if intent(old) != intent(new):
            return True
        ours_changed = (old.status, old.is_protected) != (new.status, new.is_protected)
        return ours_changed and new.uid not in self._patching

    def _look_up(self, key: Hashable) -> list[Resource]:
        return list(self._indexes.get(key, {}).values())

    def _unindex(self, resource: Resource) -> None:
        for key in _index_keys(resource):
            members = self._indexes[key]
            del members[resource.kind, resource.ref]
            if not members:
                del self._indexes[key]


def _index_keys(resource: Resource) -> set[Hashable]:
    keys: set[Hashable] = {
        ("uses", kind, Ref(resource.ref.namespace, name)) for kind, name in resource.uses
    }
    if resource.store:
        keys.add(("store", resource.kind, resource.store))
    if resource.model:
        keys.add(("part", resource.model))
    if resource.owner_uid:
        keys.add(("owner", resource.kind, resource.owner_uid))
    elif resource.kind is Kind.REVISION:
        keys.add(("orphan", resource.ref.namespace))
    if resource.kind is Kind.MODEL:
        keys.add(("model", resource.uid))
    if resource.kind is Kind.STORE and "storeId" in resource.status:
        keys |= {("bound", resource.status["storeId"]), ("named", resource.status.get("storeName"))}
    return keys
