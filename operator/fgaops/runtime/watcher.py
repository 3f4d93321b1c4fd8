"""Feeds the cache from kopf's watches, and proves by listing that the cache is whole."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Collection, Sequence
from functools import partial
from typing import Any, cast

import aiohttp
import kopf
from kopf._core.reactor.inventory import ResourceMemories, ResourceMemory

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError, LoginError, RewoundError
from fgaops.cluster.objects import Objects
from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.runtime.logs import is_an_answer

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 3
_PROBE_SECONDS = 3
_DISCOVERY_SECONDS = 0.5  # it lists a deleted CRD for a moment longer
_MISSES_BEFORE_UNHEALTHY = 3


class Watcher:
    def __init__(
        self, api: Api, cache: Cache, kinds: Sequence[Kind], namespaces: Sequence[str], timeout: int
    ) -> None:
        self.is_synced = False
        self._api = api
        self._cache = cache
        self._kinds = kinds
        self._namespaces = namespaces
        self._timeout = timeout
        # kopf closes a session at a 401, and dies if that cuts a watch that is just opening.
        self._connector = api.connection.new_connector()
        self._logins = 0
        self._misses = 0
        self._newest = 0
        self._heard_at = dict.fromkeys(kinds, 0.0)

    @property
    def is_healthy(self) -> bool:
        return self._misses < _MISSES_BEFORE_UNHEALTHY

    async def start(self) -> Collection[asyncio.Future[Any]]:
        """Returns tasks that never end while all is well. Takes over the signal handlers."""
        registry = kopf.OperatorRegistry()
        kopf.on.login(registry=registry)(self._log_in)
        for kind in self._kinds:
            handler = partial(self._on_event, kind)
            kopf.on.event(kind.api_version, kind.plural, id=kind.plural, registry=registry)(handler)
        tasks = await kopf.spawn_tasks(
            registry=registry,
            settings=self._settings(),
            memories=_NoMemories(),
            standalone=True,
            identity=cast("Any", "fgaops"),  # or kopf needs the UID to have a passwd entry
            clusterwide=not self._namespaces,
            namespaces=self._namespaces,
        )
        return [asyncio.create_task(self._in_plain_words(task)) for task in tasks]

    async def _in_plain_words(self, task: Awaitable[Any]) -> None:
        try:
            await task
        except Exception as error:
            if not is_an_answer(error):
                raise
            await asyncio.sleep(_DISCOVERY_SECONDS)
            await self._api.require_crds()
            raise ClusterError(f"Kubernetes refused a watch: {error}") from None

    async def sync(self) -> None:
        """Return once the cache is at least as new as the cluster was at the call."""
        while True:
            try:
                missed = sum([await self._sync_kind(kind) for kind in self._kinds])
                break
            except ClusterError as error:
                if error.status in (403, 404):
                    raise
                log.warning("Cannot list resources: %s", error)
                await asyncio.sleep(1)
        if missed and self.is_synced:
            log.warning("The watches had missed %d changes", missed)
        self._misses = self._misses + 1 if missed and self.is_synced else 0
        self.is_synced = True

    async def keep_in_sync(self, interval: float) -> None:
        """A watch that relists does not report what went meanwhile, and a stuck one nothing."""
        synced_at, was_cut_off = time.monotonic(), False
        while True:
            due = interval / 10 if self._misses else interval
            await asyncio.sleep(min(_PROBE_SECONDS, due))
            try:
                await self._require_no_rewind()
            except ClusterError:
                was_cut_off = True
                continue
            if was_cut_off or time.monotonic() - synced_at >= due:
                await self.sync()
                synced_at, was_cut_off = time.monotonic(), False

    async def _require_no_rewind(self) -> None:
        """After a restore of etcd the watches wait for versions that lie in its future."""
        newest = self._newest
        version = await self._api.current_version(Kind.STORE, next(iter(self._namespaces), None))
        if version < newest:
            raise RewoundError
        self._newest = max(self._newest, version)

    async def _sync_kind(self, kind: Kind) -> int:
        unlisted = {resource.ref: resource.version for resource in self._cache.all(kind)}
        behind: dict[Ref, int] = {}
        gone = self._cache.gone() if kind in RECONCILED_KINDS else set()
        for namespace in self._namespaces or [""]:
            async for item in self._api.list(kind, namespace, metadata_only=True):
                metadata = item["metadata"]
                ref = Ref(metadata["namespace"], metadata["name"])
                behind[ref] = int(metadata["resourceVersion"])
                if behind[ref] < unlisted.pop(ref, 0) or metadata["uid"] in gone:
                    raise RewoundError
        started = time.monotonic()
        while behind := {ref: v for ref, v in behind.items() if self._version(kind, ref) < v}:
            quiet = time.monotonic() - max(started, self._heard_at[kind])
            if quiet > _PATIENCE_SECONDS or time.monotonic() - started > 20 * _PATIENCE_SECONDS:
                break
            await asyncio.sleep(0.05)
        ghosts = [ref for ref, version in unlisted.items() if self._version(kind, ref) == version]
        refresh = partial(Objects(self._api, self._cache).refresh, kind)
        await for_each([*behind, *ghosts], refresh, 8)
        # Whatever was deleted just after the listing is no fault of the watch.
        return sum(self._cache.get(kind, ref) is not None for ref in behind)

    def _version(self, kind: Kind, ref: Ref) -> int:
        known = self._cache.get(kind, ref)
        return known.version if known else 0

    async def _on_event(self, kind: Kind, event: kopf.RawEvent, **_: Any) -> None:
        self._heard_at[kind] = time.monotonic()
        body = cast("Json", event["object"])
        metadata = body["metadata"]
        ref = Ref(metadata["namespace"], metadata["name"])
        if kind.is_ours:  # other kinds may live in another etcd
            self._newest = max(self._newest, int(metadata["resourceVersion"]))
        if event["type"] == "DELETED":
            self._cache.forget(kind, ref, metadata["uid"])
        elif int(metadata["resourceVersion"]) > self._version(kind, ref):
            self._cache.observe(Resource.of(kind, body))

    async def _log_in(self, **_: Any) -> kopf.AiohttpSession:
        """kopf asks again after each 401, and never goes back to a session that met one."""
        self._logins += 1
        if self._logins > 1:
            await asyncio.sleep(1)  # or a run of 401s becomes a storm
        session = self._api.connection.session(self._refresh_credentials, lent=self._connector)
        return kopf.AiohttpSession(server=self._api.credentials.server, aiohttp_session=session)

    async def _refresh_credentials(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        try:
            await self._api.connection.refresh()
        except LoginError as error:
            raise aiohttp.ClientConnectionError(str(error)) from None  # which kopf retries
        try:
            if not request.session.closed:
                return await send(request)
        except AttributeError:  # aiohttp's, if the session closes while it connects
            if not request.session.closed:
                raise
        # By kopf, for another watch's 401. This makes it log in again.
        raise RuntimeError("the session was closed before the request was sent")

    def _settings(self) -> kopf.OperatorSettings:
        settings = kopf.OperatorSettings()
        settings.persistence.diffbase_storage = _NoDiffBase()
        settings.posting.enabled = False
        settings.scanning.disabled = True
        settings.queueing.idle_timeout = 0.1
        settings.networking.request_timeout = 60
        settings.watching.chunk_size = 100
        settings.watching.connect_timeout = 10
        settings.watching.server_timeout = 300
        settings.watching.client_timeout = 330
        settings.watching.inactivity_timeout = self._timeout
        for kind in self._kinds:
            if selector := kind.consent_selector:
                settings.watching.label_selectors[kind.api_version, kind.plural] = selector
        return settings


class _NoDiffBase(kopf.DiffBaseStorage):
    """kopf would copy the whole object on each event, for change handlers that we do not have."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


class _NoMemories(ResourceMemories):
    """kopf would keep a kilobyte for each object, for timers and daemons that we do not have.

    It takes such an object, but does not export the class; tests/unit/test_libraries.py pins it.
    """

    async def recall(self, raw_body: kopf.RawBody, **options: Any) -> ResourceMemory:
        return await super().recall(raw_body, **options | {"ephemeral": True})
