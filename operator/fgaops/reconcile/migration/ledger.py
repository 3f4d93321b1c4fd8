"""What a migration must leave to the resources, and what it tells of its own work."""

import heapq
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.cluster.events import Happening
from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.openfga.writer import Progress
from fgaops.planning.desired.managed import Managed
from fgaops.planning.desired.migration import is_refused
from fgaops.planning.observed.migration import Migration
from fgaops.reconcile.context import Context
from fgaops.reconcile.observe.observer import Observer
from fgaops.resources.conditions import bounded, counted, listed
from fgaops.resources.inventory import retained_in
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_MIGRATED = Counter(
    "fgaops_tuples_migrated", "The application's tuples that a migration changed.", ["action"]
)
_EXAMPLES = 5


@dataclass
class Ledger:
    context: Context
    observer: Observer
    store: Ref
    store_id: str
    _model: str = ""
    _left: int = 0
    _examples: list[str] = field(default_factory=list)
    _books: object = None
    _managed: Managed | None = None

    def begin(self, migration: Migration) -> None:
        self._model, self._left, self._examples = migration.model, 0, []

    @property
    def managed(self) -> Managed:
        store = self.context.cache.get(Kind.STORE, self.store)
        books = store and store.status.get("retained")
        if self._managed is None or books is not self._books:
            retained = retained_in(store.status if store else {})
            self._books, self._managed = books, Managed(self.observer.owners, retained)
        return self._managed

    def is_refused(self, key: Key, condition: Condition) -> bool:
        return is_refused(key, condition, self.observer.observed.models)

    def note_written(self, grants: Tuples, progress: Progress) -> None:
        _MIGRATED.labels("written").inc(len(progress.granted))
        _MIGRATED.labels("deleted").inc(len(progress.revoked))
        self.leave(dict.fromkeys(progress.refused))
        if self.context.audit.is_on and (resource := self._resource()):
            written = {key: c for key, c in grants.items() if key in progress.granted}
            self.context.audit.migrated(self.store_id, resource, written, progress.revoked)

    def leave(self, tuples: Tuples) -> None:
        self._left += len(tuples)
        texts = {*self._examples, *(bounded(str(key), 400) for key in tuples)}
        self._examples = heapq.nsmallest(_EXAMPLES, texts)

    def announce_leftovers(self, migration: Migration) -> None:
        if self._left and (resource := self._resource()):
            message = (
                f"the migration leaves {counted(self._left, 'tuple')} without a twin:"
                f" {listed(self._examples, self._left)}. `fgaops tuples --stranded` lists them"
            )
            self.context.events.post(resource, Happening.TUPLES_STRANDED, message, warning=True)
        self.begin(migration)

    def _resource(self) -> Resource | None:
        cache = self.context.cache
        model = cache.get(Kind.MODEL, Ref(self.store.namespace, self._model))
        return model or cache.get(Kind.STORE, self.store)
