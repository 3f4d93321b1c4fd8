"""Kubernetes Events, posted in the background so that they never hold up a reconcile."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from cachetools import TTLCache
from kubernetes.aio.client import CoreV1Event, V1EventSource, V1ObjectMeta, V1ObjectReference

from fgaops.cluster.api import Api
from fgaops.cluster.errors import ClusterError, NamespaceTerminatingError, NotLeaderError
from fgaops.cluster.lanes import PATIENCE_SECONDS, Lanes, Place
from fgaops.cluster.typed import TypedClient, now
from fgaops.language.documents import Json
from fgaops.resources.conditions import bounded
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

log = logging.getLogger(__name__)


_COUNTED_SECONDS = 1800
_AT_ONCE = 2
_MOST_WAITING = 2000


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
    NOT_RECORDED = "NotRecorded"
    CLOCK_SKEW = "ClockSkew"
    SLOW_MODEL = "SlowModel"


class _Notice(NamedTuple):
    """An Event before it is sent. Most of a large load's are dropped, so this is cheap."""

    about: Json
    namespace: str
    reason: str
    message: str
    is_warning: bool = True
    is_counted: bool = False


class Events:
    def __init__(self, api: Api, lease: Ref) -> None:
        self._client = TypedClient(api)
        self._lease = lease
        self._lanes = Lanes(_AT_ONCE)
        self._waiting: dict[str, deque[tuple[_Notice, datetime]]] = {}
        """By namespace, so that one whose Events hang holds up no other's."""
        self._stirred: asyncio.Queue[str] = asyncio.Queue()
        self._counted: TTLCache[tuple[str, str], CoreV1Event] = TTLCache(2000, _COUNTED_SECONDS)

    def post(self, about: Resource, reason: str, message: str, *, warning: bool = False) -> None:
        level = logging.WARNING if warning else logging.INFO
        log.log(level, "%s: %s: %s", about, reason, message)
        self._enqueue(_notice(about, reason, message)._replace(is_warning=warning))

    def count(self, about: Resource, reason: str, message: str) -> None:
        """A warning that may come again and again. Those are one Event, with the latest message."""
        log.warning("%s: %s: %s", about, reason, message)
        self._enqueue(_notice(about, reason, message)._replace(is_counted=True))

    def post_left_behind(self, about: Resource, message: str) -> None:
        """A namespace that is being deleted takes no Events, so this one goes on our Lease."""
        log.error("%s: %s: %s", about, Happening.LEFT_BEHIND, message)
        lease = {"apiVersion": Kind.LEASE.api_version, "kind": "Lease", "name": self._lease.name}
        text = f"{about}: {message}"
        self._enqueue(_Notice(lease, self._lease.namespace, Happening.LEFT_BEHIND, text))

    async def namespace_is_terminating(self, resource: Resource) -> bool:
        """Asks by a dry run, which needs no right to read Namespaces."""
        probe = _event(_notice(resource, "Probe", ""), now())
        try:
            async with asyncio.timeout(2 * PATIENCE_SECONDS):
                await self._client.write_event(probe, dry_run=True)
        except (ClusterError, TimeoutError) as error:  # that check comes before any policy
            return isinstance(error, NamespaceTerminatingError)
        return False

    async def run(self) -> None:
        async with asyncio.TaskGroup() as senders:
            while True:
                senders.create_task(self._send_all(await self._stirred.get()))

    async def flush(self) -> None:
        await self._stirred.join()

    async def _send_all(self, namespace: str) -> None:
        waiting, place = self._waiting[namespace], Place(Kind.EVENT, Ref(namespace, ""))
        while waiting:
            notice, moment = waiting.popleft()
            write = self._count if notice.is_counted else self._client.write_event
            try:
                with suppress(NamespaceTerminatingError, NotLeaderError):
                    await self._lanes.in_turn(place, partial(write, _event(notice, moment)))
            except ClusterError as error:
                log.warning("An Event was not recorded: %s", error)
        del self._waiting[namespace]
        self._stirred.task_done()

    async def _count(self, event: CoreV1Event) -> None:
        series = event.involved_object.uid or "", event.reason or ""
        if known := self._counted.get(series):
            again = {"message": event.message, "last_timestamp": event.last_timestamp}
            with suppress(ClusterError):  # it has expired, or our role may only create
                body = known.model_copy(update=again | {"count": (known.count or 1) + 1})
                self._counted[series] = await self._client.write_event(body)
                return
        self._counted[series] = await self._client.write_event(event)

    def _enqueue(self, notice: _Notice) -> None:
        if notice.namespace not in self._waiting:
            self._stirred.put_nowait(notice.namespace)
        waiting = self._waiting.setdefault(notice.namespace, deque())
        if len(waiting) < _MOST_WAITING:  # the log has the rest
            waiting.append((notice._replace(message=bounded(notice.message, 1024)), now()))


def _notice(about: Resource, reason: str, message: str) -> _Notice:
    return _Notice(about.as_reference(), about.ref.namespace, reason, message)


def _event(notice: _Notice, moment: datetime) -> CoreV1Event:
    about, namespace = notice.about, notice.namespace
    prefix = about["name"][:50].rstrip(".-") + "-"
    return CoreV1Event(
        metadata=V1ObjectMeta(namespace=namespace, generate_name=prefix),
        involved_object=V1ObjectReference(**about, namespace=namespace),
        type="Warning" if notice.is_warning else "Normal",
        reason=str(notice.reason),
        message=notice.message,
        source=V1EventSource(component="fgaops"),
        first_timestamp=moment,
        last_timestamp=moment,
        count=1,
    )
