"""Kubernetes Events, posted in the background so that they never hold up a reconcile."""

import asyncio
import logging
from contextlib import suppress
from enum import StrEnum

from cachetools import TTLCache

from fgaops.cluster.api import Api
from fgaops.cluster.clock import timestamp
from fgaops.cluster.errors import ClusterError, NamespaceTerminatingError, NotLeaderError
from fgaops.language.documents import Json
from fgaops.resources.conditions import bounded
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

log = logging.getLogger(__name__)


_COUNTED_SECONDS = 1800


class Happening(StrEnum):
    """Reasons of the Events that are not changes of the Ready condition."""

    METADATA_CHANGED = "MetadataChanged"
    MODEL_PUBLISHED = "ModelPublished"
    MODEL_SUPERSEDED = "ModelSuperseded"
    TUPLES_STRANDED = "TuplesStranded"
    DRIFT_REPAIRED = "DriftRepaired"
    UNDECLARED_REMOVED = "UndeclaredRemoved"
    TUPLES_EXPIRED = "TuplesExpired"
    LEFT_BEHIND = "LeftBehind"
    MASS_REVOCATION = "MassRevocation"
    REVOCATION_UNDONE = "RevocationUndone"
    STORE_REWOUND = "StoreRewound"
    UNSAFE_ORDER = "UnsafeOrder"
    SECOND_OPERATOR = "SecondOperator"


class Events:
    def __init__(self, api: Api, lease: Ref) -> None:
        self._api = api
        self._lease = lease
        self._queue: asyncio.Queue[tuple[Json, bool]] = asyncio.Queue(maxsize=2000)
        self._counted: TTLCache[tuple[str, str], Json] = TTLCache(2000, _COUNTED_SECONDS)

    def post(self, about: Resource, reason: str, message: str, *, warning: bool = False) -> None:
        level = logging.WARNING if warning else logging.INFO
        log.log(level, "%s: %s: %s", about, reason, message)
        self._enqueue(about.as_reference(), about.ref.namespace, reason, message, warning=warning)

    def count(self, about: Resource, reason: str, message: str) -> None:
        """A warning that may come again and again. Those are one Event, with the latest message."""
        log.warning("%s: %s: %s", about, reason, message)
        event = _event(about.as_reference(), about.ref.namespace, reason, message, warning=True)
        with suppress(asyncio.QueueFull):
            self._queue.put_nowait((event, True))

    def post_left_behind(self, about: Resource, message: str) -> None:
        """A namespace that is being deleted takes no Events, so this one goes on our Lease."""
        log.error("%s: %s: %s", about, Happening.LEFT_BEHIND, message)
        lease = {"apiVersion": Kind.LEASE.api_version, "kind": "Lease", "name": self._lease.name}
        self._enqueue(
            lease, self._lease.namespace, Happening.LEFT_BEHIND, f"{about}: {message}", warning=True
        )

    async def namespace_is_terminating(self, resource: Resource) -> bool:
        """Asks by a dry run, which needs no right to read Namespaces."""
        probe = _event(resource.as_reference(), resource.ref.namespace, "Probe", "", warning=False)
        try:
            await self._api.create(Kind.EVENT, probe, dry_run=True)
        except NamespaceTerminatingError:
            return True
        return False

    async def run(self) -> None:
        while True:
            event, is_counted = await self._queue.get()
            try:
                with suppress(NamespaceTerminatingError, NotLeaderError):
                    await (
                        self._count(event) if is_counted else self._api.create(Kind.EVENT, event)
                    )
            except ClusterError as error:
                log.warning("An Event was not recorded: %s", error)
            self._queue.task_done()

    async def flush(self) -> None:
        await self._queue.join()

    async def _count(self, event: Json) -> None:
        series = event["involvedObject"]["uid"], event["reason"]
        if known := self._counted.get(series):
            again = {name: event[name] for name in ("message", "lastTimestamp")}
            with suppress(ClusterError):  # it has expired, or our role may only create
                body = known | again | {"count": known["count"] + 1}
                self._counted[series] = await self._api.replace(Kind.EVENT, body)
                return
        self._counted[series] = await self._api.create(Kind.EVENT, event)

    def _enqueue(
        self, about: Json, namespace: str, reason: str, message: str, *, warning: bool
    ) -> None:
        with suppress(asyncio.QueueFull):  # the log has it
            self._queue.put_nowait(
                (_event(about, namespace, reason, message, warning=warning), False)
            )


def _event(about: Json, namespace: str, reason: str, message: str, *, warning: bool) -> Json:
    now = timestamp()
    return {
        "metadata": {"namespace": namespace, "generateName": about["name"][:50].rstrip(".-") + "-"},
        "involvedObject": {**about, "namespace": namespace},
        "type": "Warning" if warning else "Normal",
        "reason": str(reason),
        "message": bounded(message, 1024),
        "source": {"component": "fgaops"},
        "firstTimestamp": now,
        "lastTimestamp": now,
        "count": 1,
    }
