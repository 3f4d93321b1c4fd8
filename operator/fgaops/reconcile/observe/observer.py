"""The one place that changes the observed state. It notes whose plan each piece of news touches."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import replace

from cachetools import TTLCache

from fgaops.language.tuples import Key, Tuples
from fgaops.planning.observed.migration import Migrating
from fgaops.planning.observed.models import Models
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import (
    Backoff,
    Brake,
    Inspection,
    Lack,
    Link,
    Observed,
    Stored,
    Sync,
)
from fgaops.planning.operations.kinds import UNASKED, TupleOperation
from fgaops.reconcile.backlog import backoff
from fgaops.reconcile.binding import Binding
from fgaops.resources.conditions import Reason, State, waiting

BULK_TUPLES = 1000
"""The change feed is full of our own writes then, and reading it would slow the load."""
_MANY_DELETIONS = 5
_ROUNDS_BEFORE_A_CONTEST = 3
_FIRST_CONTEST_SECONDS, _LONGEST_CONTEST_SECONDS = 30, 600
_CONTESTED = waiting(
    Reason.CONTESTED,
    "another writer keeps undoing this, so the next try is put off. Stop it, or declare the same",
)


class Observer:
    def __init__(self, move_window: float) -> None:
        self._move_window = move_window
        self._found: dict[Key, Stored] = {}
        self._inspections: dict[str, Inspection] = {}
        self._failures: dict[Key, Backoff] = {}
        self._contests: TTLCache[Key, Backoff] = TTLCache(50_000, 2 * _LONGEST_CONTEST_SECONDS)
        self._backoffs: dict[str, Backoff] = {}
        self._overdue: set[Key] = set()
        self._syncs: dict[str, Sync] = {}
        self.observed = Observed(
            found=self._found,
            inspections=self._inspections,
            failures=self._failures,
            contests=self._contests,
            backoffs=self._backoffs,
            overdue=self._overdue,
            syncs=self._syncs,
        )
        self.owners = self.observed.owners
        self.gone: set[str] = set()
        """Owners whose resource has left the cluster."""
        self._touched: dict[str, None] = {}
        self._sending: Set[Key] = frozenset()
        self._reads: dict[object, set[Key]] = {}

    @property
    def has_news(self) -> bool:
        return bool(self._touched)

    @property
    def is_sending_in_bulk(self) -> bool:
        return len(self._sending) > BULK_TUPLES

    def take_touched(self) -> Collection[str]:
        touched, self._touched = self._touched, {}
        return touched

    def touch(self, uids: Iterable[str]) -> None:
        self._touched.update(dict.fromkeys(uids))

    # The store as a whole

    def rebind(self, binding: Binding) -> None:
        store_id = binding.store.id if binding.store else self.observed.store_id
        is_another = store_id != self.observed.store_id
        if is_another or (binding.is_observed and not self.observed.is_read_only):
            for known in (self._found, self._inspections, self._failures):
                known.clear()
        self.observed = replace(
            self.observed,
            store_id=store_id,
            closed=binding.problem,
            is_ending=binding.cause is Reason.WAITING_FOR_TUPLES,
            is_too_new=binding.cause is Reason.UNKNOWN_FIELD,
            is_read_only=binding.is_observed,
            links={},
        )

    def note_models(self, models: Models) -> None:
        if models != self.observed.models:  # what has been worked out from equal ones stays good
            self.observed = replace(self.observed, models=models)

    def note_migrating(self, migrating: Migrating) -> None:
        self.observed = replace(self.observed, migrating=migrating)

    def note_brake(self, brake: Brake) -> None:
        old = self.observed.brake.held
        self.touch(uid for uid in {*old, *brake.held} if old.get(uid) != brake.held.get(uid))
        self.observed = replace(self.observed, brake=brake)

    def note_revoked(self, revoked: Mapping[Key, float]) -> None:
        self.observed = replace(self.observed, revoked=revoked)

    def note_unread(self, namespaces: Set[str]) -> None:
        self.observed = replace(self.observed, unread=namespaces)

    def note_inherited(self, keys: Set[Key]) -> None:
        self.observed = replace(self.observed, inherited=keys)

    # Owners

    def put(self, owner: Owner) -> None:
        """Takes an FGATuple as the cluster has it."""
        old = self.owners.get(owner.uid)
        if is_edited := old is None or _as_applied(old) != _as_applied(owner):
            self._note_edit(owner)
        if is_edited or (old and old.resource.version != owner.resource.version):
            self._backoffs.pop(owner.uid, None)
        if owner.is_requested:
            self._failures.clear()
            for key in owner.inventory:
                self._contests.pop(key, None)
        self.gone.update([owner.uid] if owner.is_gone else ())
        self._put(owner, old)

    def note_recorded(self, owner: Owner, state: State) -> None:
        """Takes an FGATuple as we have just updated it."""
        known = self._backoffs.get(owner.uid)
        if known and known.state.reason is not state.reason:
            del self._backoffs[owner.uid]
            self._touched[owner.uid] = None
        old = self.owners[owner.uid]
        # Of its status, a plan reads only the inventory, and what a look at the store has settled.
        if owner.inventory is not old.inventory:
            self._put(owner, old)
        elif owner.resource is not old.resource:
            self.owners.put(owner)
            self.touch([owner.uid] if old.needs_inspection or old.expiry.expired else ())

    def remove(self, uid: str) -> None:
        owner = self.owners[uid]
        self.owners.remove(uid)
        self._prune(owner.keys())
        self._touched[uid] = None
        self.gone.discard(uid)
        for known in (self._inspections, self._backoffs):
            known.pop(uid, None)
        sync = self._syncs[owner.resource.ref.namespace]
        sync.deleted.pop(uid, None)
        sync.is_bulk &= bool(sync.deleted)  # it stays so while they are taken over one by one

    def back_off(self, uid: str, state: State, at_least: float = 0) -> float:
        """Returns the seconds until the owner's next try."""
        tries = known.tries + 1 if (known := self._backoffs.get(uid)) else 1
        pause = max(backoff(tries), at_least)
        self._backoffs[uid] = Backoff(state, time.monotonic() + pause, tries)
        self._touched[uid] = None
        return pause

    def _put(self, owner: Owner, old: Owner | None) -> None:
        self.owners.put(owner)
        self._touched[owner.uid] = None
        if self._found:
            self._prune({*owner.keys(), *(old.keys() if old else ())})

    def _note_edit(self, owner: Owner) -> None:
        sync, now = self._syncs.setdefault(owner.resource.ref.namespace, Sync()), time.monotonic()
        sync.changed_at = now
        if owner.resource.deleting:
            sync.deleted.setdefault(owner.uid, now - sync.applied_at > self._move_window)
            sync.is_bulk |= len(sync.deleted) >= _MANY_DELETIONS
        else:
            sync.applied_at = now

    # Tuples

    @contextmanager
    def reading(self) -> Iterator[set[Key]]:
        """The set gathers the tuples that we change meanwhile: no read of them counts."""
        overtaken = self._reads[mark := object()] = set(self._sending)
        try:
            yield overtaken
        finally:
            del self._reads[mark]

    def note_read(self, keys: Iterable[Key], stored: Tuples) -> bool:
        """Takes what the store holds of `keys`. Returns whether any of it is news."""
        observed, news = self.observed, dict[Key, Stored]()
        for key in keys:
            # A Write that was given up on may still land.
            is_pending = any(key in owner.inventory.pending for owner in self.owners.of(key))
            value = stored.get(key, Lack.UNKNOWN if is_pending else Lack.ABSENT)
            if value != observed.stored(key) and (key in self._found or self._matters(key, value)):
                news[key] = value
        self._note(news)
        self._prune(news)
        return bool(news)

    @contextmanager
    def sending(self, operations: Collection[TupleOperation]) -> Iterator[None]:
        """Until a Write is known to have succeeded, nothing is known of its tuples."""
        self._sending = {operation.key for operation in operations}
        for overtaken in self._reads.values():
            overtaken.update(self._sending)
        self._note(
            {
                one.key: Lack.OUTDATED if one.replaces else Lack.UNKNOWN
                for one in operations
                if one.replaces or not one.is_write or one.key in self._found
            }
        )
        try:
            yield
        finally:
            self._sending = frozenset()

    def note_done(self, operations: Collection[TupleOperation]) -> None:
        done = {one.key: one.condition if one.is_write else Lack.ABSENT for one in operations}
        self._note(done)
        self._prune(one.key for one in operations if one.cause in UNASKED or not one.is_write)
        self.touch(one.owner for one in operations)
        self.note_links_changed({key: value is not Lack.ABSENT for key, value in done.items()})
        for key in done.keys() & self._failures.keys():
            del self._failures[key]
        for uid, inspection in self._inspections.items():
            if not inspection.undeclared.isdisjoint(done):
                self.note_inspection(
                    uid, inspection._replace(undeclared=inspection.undeclared - done.keys())
                )
        for key in {one.key for one in operations if one.cause in UNASKED}:
            self._note_round(key)

    def note_failure(self, key: Key, state: State, *, is_refusal: bool) -> None:
        tries = known.tries + 1 if (known := self._failures.get(key)) else 1
        self._failures[key] = Backoff(state, time.monotonic() + backoff(tries), tries, is_refusal)

    def note_overdue(self, keys: Iterable[Key]) -> None:
        self._overdue.update(keys)

    def note_planned(self, operations: Callable[[], Iterable[TupleOperation]]) -> None:
        """Forgets what was known of the operations that are not among these."""
        if self._failures or self._overdue:
            keys = {one.key for one in operations()}
            self._overdue &= keys
            for key in self._failures.keys() - keys:
                del self._failures[key]

    def note_inspection(self, uid: str, inspection: Inspection) -> None:
        if self.owners.get(uid):
            self._inspections[uid] = inspection
            self._touched[uid] = None

    def note_links(self, links: Mapping[Link, Set[Key] | None]) -> None:
        """In place of all that were known."""
        self.observed = replace(self.observed, links=links)

    def note_links_changed(self, is_stored: Mapping[Key, bool]) -> None:
        links, changed = self.observed.links, dict[Link, set[Key]]()
        for key, is_there in is_stored.items() if links else ():
            if (known := links.get(link := link_of(key))) is not None:
                keys = changed.setdefault(link, set(known))
                (keys.add if is_there else keys.discard)(key)
        if changed:
            self.note_links({**links, **changed})

    def _note(self, found: Mapping[Key, Stored]) -> None:
        self._found.update(found)
        self.touch(self.owners.sharing(found))

    def _prune(self, keys: Iterable[Key]) -> None:
        for key in self._found.keys() & keys if self._found else ():
            if not self._matters(key, self._found[key]):
                del self._found[key]

    def _matters(self, key: Key, value: Stored) -> bool:
        """Whether it says more than the inventories do."""
        held = [
            owner.inventory.applied.get(key, Lack.UNKNOWN) for owner in self.observed.holders(key)
        ]
        if held:
            return any(recorded != value for recorded in held)
        return not isinstance(value, Lack) and self.owners.count(key) > 0

    def _note_round(self, key: Key) -> None:
        rounds = known.tries + 1 if (known := self._contests.get(key)) else 1
        excess = rounds - _ROUNDS_BEFORE_A_CONTEST
        pause = min(_FIRST_CONTEST_SECONDS * 2 ** min(excess, 10), _LONGEST_CONTEST_SECONDS)
        self._contests[key] = Backoff(
            _CONTESTED, time.monotonic() + pause if excess >= 0 else 0, rounds
        )


def link_of(key: Key) -> Link:
    return key.object.partition(":")[0], key.user


def _as_applied(owner: Owner) -> tuple[object, ...]:
    return owner.version, owner.resource.labels, owner.resource.repeated_json
