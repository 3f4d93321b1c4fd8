"""The audit trail: one line of JSON on standard output for each change made to a store."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass

import orjson

from fgaops.cluster.clock import timestamp
from fgaops.language.documents import Json
from fgaops.language.tuples import Key, Tuples, as_json
from fgaops.planning.observed.owners import Owners
from fgaops.planning.operations.kinds import Cause, TupleOperation
from fgaops.resources.resource import Resource


@dataclass(frozen=True)
class Audit:
    is_on: bool = False

    def tuples(self, store_id: str, done: Iterable[TupleOperation], owners: Owners) -> None:
        if self.is_on:
            whole = (
                one
                for one in done
                if (one.is_write or one.is_revocation) and one.cause is not Cause.SHARED
            )
            _emit(_tuple_entry(store_id, one, owners[one.owner].resource) for one in whole)

    def migrated(
        self, store_id: str, resource: Resource, written: Tuples, deleted: Iterable[Key]
    ) -> None:
        granted, revoked = (
            _entry(a, store_id, resource, "migrated") for a in ("granted", "revoked")
        )
        _emit(revoked | as_json(key) for key in deleted)
        _emit(
            granted | as_json(k) | ({"condition": c.name} if c else {}) for k, c in written.items()
        )

    def model(self, store_id: str, resource: Resource, model_id: str, cause: str) -> None:
        if self.is_on:
            _emit([_entry("published", store_id, resource, cause) | {"modelId": model_id}])


def _tuple_entry(store_id: str, change: TupleOperation, resource: Resource) -> Json:
    written = "repaired" if change.cause is Cause.DRIFT else "granted"
    is_deleted = change.cause.as_told is Cause.DROPPED and resource.deleting
    cause = "deleted" if is_deleted else change.cause.as_told.value
    entry = _entry(written if change.is_write else "revoked", store_id, resource, cause)
    # A condition's values can be personal data, so only its name is given.
    return (
        entry
        | as_json(change.key)
        | ({"condition": change.condition.name} if change.is_write and change.condition else {})
    )


def _entry(action: str, store_id: str, resource: Resource, cause: str) -> Json:
    return {
        "time": timestamp(precision="milliseconds"),
        "action": action,
        "store": str(resource.store_ref),
        "storeId": store_id,
        "resource": str(resource),
        "generation": resource.generation,
        "cause": cause,
    }


def _emit(entries: Iterable[Json]) -> None:
    sys.stdout.buffer.write(b"".join(orjson.dumps(entry) + b"\n" for entry in entries))
    sys.stdout.buffer.flush()
