"""Feeds the cache from kopf's watches, and proves by listing that the cache is whole."""

import asyncio
import logging
import time
from collections.abc import Collection, Sequence
from contextvars import Context
from functools import partial
from typing import Any, cast

import aiohttp
import kopf
from kopf._core.reactor.inventory import ResourceMemories, ResourceMemory
from prometheus_client import Gauge

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError, LoginError, RewoundError
from fgaops.cluster.objects import Objects
from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.resources.names import DECLARED_KINDS, GROUP, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.runtime.logs import is_an_answer
from fgaops.runtime.optional import OptionalKinds
from fgaops.runtime.process import take_signals

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 3
_PROBE_SECONDS = 3
_DISCOVERY_SECONDS = 0.5  # it lists a deleted CRD for a moment longer
_MISSES_BEFORE_UNHEALTHY = 3
_BACKOFFS = (1, 1, 2, 3, *[5] * 9)
_LISTS, _WATCHES = "lists", "watches"
_CUT_OFF = Gauge("fgaops_kubernetes_cut_off", "1 while a list or a watch of resources fails.")
_SKEW = Gauge("fgaops_kubernetes_clock_skew_seconds", "How far the API server's clock is ahead.")


class Watcher:
    def __init__(
        self,
        api: Api,
        cache: Cache,
        kinds: Sequence[Kind],
        namespaces: Sequence[str],
        timeout: int,
        *,
        outlasts_refusals: bool = False,
    ) -> None:
        self.is_synced = False
        self._api = api
        self._cache = cache
        self._all_kinds = kinds
        self._optional = OptionalKinds(api, cache, kinds, namespaces)
        cache.namespaces = namespaces
        self._plurals = tuple(kind.plural for kind in kinds if not kind.is_optional)
        self._namespaces = namespaces
        self._timeout = timeout
        # kopf closes a session at a 401, and dies if that cuts a watch that is just opening.
        self._connector = api.connection.new_connector()
        self._outlasts_refusals = outlasts_refusals
        self._failing: set[str] = set()
        """The paths whose last request failed."""
        _CUT_OFF.set_function(lambda: self.is_cut_off)
        _SKEW.set_function(lambda: api.skew.seconds)
        self._must_list = False
        self._logins = 0
        self._misses = 0
        self._newest = 0
        self._heard_at = dict.fromkeys(kinds, 0.0)

    @property
    def is_healthy(self) -> bool:
        return self._misses < _MISSES_BEFORE_UNHEALTHY

    @property
    def is_cut_off(self) -> bool:
        return bool(self._failing)

    @property
    def _kinds(self) -> list[Kind]:
        return [kind for kind in self._all_kinds if kind not in self._optional.lacking]

    async def run(self) -> None:
        """kopf gives up at some failures of the API server, and is then started anew."""
        while True:
            await self._optional.look()
            self._optional.note_watched()
            changed = asyncio.create_task(self._optional.until_changed())
            tasks = [*await self._spawn(), changed]
            take_signals()  # back from kopf
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            errors = (task.exception() for task in done if not task.cancelled())
            error = next(filter(None, errors), RuntimeError("a watch has ended"))
            if not self._optional.has_changed:
                self._failing.add(_WATCHES)
                await self._raise_if_final(error)
                log.warning("The watches have failed, and start anew: %s", error)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.sleep(1)
            self._must_list = True  # kopf passes over a CRD that has gone by now

    async def _spawn(self) -> Collection[asyncio.Future[Any]]:
        registry = kopf.OperatorRegistry()
        kopf.on.login(registry=registry)(self._log_in)
        for kind in self._kinds:
            name, is_news = kind.plural, partial(self._is_news, kind)
            on_event = kopf.on.event(
                kind.api_version, name, id=name, when=is_news, registry=registry
            )
            on_event(partial(self._on_event, kind))
        return await kopf.spawn_tasks(
            registry=registry,
            settings=self._settings(),
            memories=_NoMemories(),
            standalone=True,
            identity=cast("Any", "fgaops"),  # or kopf needs the UID to have a passwd entry
            clusterwide=not self._namespaces,
            namespaces=self._namespaces,
        )

    async def _raise_if_final(self, error: BaseException) -> None:
        if is_an_answer(error) and self._is_final(cast("Any", error).status):
            await self._require_crds()
            raise ClusterError(f"Kubernetes refused a watch: {error}") from None

    async def _require_crds(self) -> None:
        await asyncio.sleep(_DISCOVERY_SECONDS)
        await self._api.require_crds()

    def _is_final(self, status: int) -> bool:
        """A missing CRD or right needs a person, unless the process can do without Kubernetes."""
        return status in (403, 404) and not (self.is_synced and self._outlasts_refusals)

    async def sync(self) -> None:
        """Return once the cache is at least as new as the cluster was at the call."""
        while True:
            try:
                await self._optional.look()
                missed = sum([await self._sync_kind(kind) for kind in self._kinds])
                break
            except ClusterError as error:
                if self._is_final(error.status):
                    await self._require_crds()
                    raise
                self._failing.add(_LISTS)
                log.warning("Cannot list resources: %s", error)
                await asyncio.sleep(1)
        self._failing.discard(_LISTS)
        if missed and self.is_synced:
            log.warning("The watches had missed %d changes", missed)
        self._misses = self._misses + 1 if missed and self.is_synced else 0
        self.is_synced = True

    async def keep_in_sync(self, interval: float) -> None:
        """A watch that relists does not report what went meanwhile, and a stuck one nothing."""
        synced_at = time.monotonic()
        while True:
            due = interval / 10 if self._misses else interval
            await asyncio.sleep(min(_PROBE_SECONDS, due))
            try:
                await self._require_no_rewind()
            except ClusterError:
                self._failing.add(_LISTS)
            is_in_doubt = self._must_list or self.is_cut_off or self._optional.is_unlisted
            if is_in_doubt or time.monotonic() - synced_at >= due:
                self._must_list = False
                await self.sync()
                synced_at = time.monotonic()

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
        gone = self._cache.gone() if kind in DECLARED_KINDS else set()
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
        if self._optional.note_listed(kind):
            return 0
        # Whatever was deleted just after the listing is no fault of the watch.
        return sum(self._cache.get(kind, ref) is not None for ref in behind)

    def _version(self, kind: Kind, ref: Ref) -> int:
        known = self._cache.get(kind, ref)
        return known.version if known else 0

    def _is_news(self, kind: Kind, event: kopf.RawEvent, **_: Any) -> bool:
        """Most events echo our own updates, and to run a handler costs kopf more than the rest."""
        metadata = cast("Json", event["object"])["metadata"]
        ref = Ref(metadata["namespace"], metadata["name"])
        version = int(metadata["resourceVersion"])
        self._heard_at[kind] = time.monotonic()
        if kind.is_ours:  # other kinds may live in another etcd
            self._newest = max(self._newest, version)
        return event["type"] == "DELETED" or version > self._version(kind, ref)

    async def _on_event(self, kind: Kind, event: kopf.RawEvent, **_: Any) -> None:
        # A task that this starts would inherit kopf's context, and with it the whole raw object.
        Context().run(self._take_in, kind, cast("Json", event["object"]), event["type"])

    def _take_in(self, kind: Kind, body: Json, change: str | None) -> None:
        metadata = body["metadata"]
        if change == "DELETED":
            self._cache.forget(kind, Ref(metadata["namespace"], metadata["name"]), metadata["uid"])
        else:
            self._cache.observe(Resource.of(kind, body))

    async def _log_in(self, **_: Any) -> kopf.AiohttpSession:
        """kopf asks again after each 401, and never goes back to a session that met one."""
        self._logins += 1
        if self._logins > 1:
            await asyncio.sleep(1)  # or a run of 401s becomes a storm
        session = self._api.connection.session(
            self._follow, self._refresh_credentials, lent=self._connector
        )
        return kopf.AiohttpSession(server=self._api.credentials.server, aiohttp_session=session)

    async def _follow(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        path = request.url.path
        try:
            response = await send(request)
        except Exception:
            self._failing.add(path if path.endswith(self._plurals) else _WATCHES)
            raise
        if not response.ok:
            self._optional.note_answer(path, response.status)
            self._failing.update([path] * path.endswith(self._plurals))
        else:
            self._failing -= {path, _WATCHES} if "watch" in request.url.query else {path}
        return response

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
        # kopf removes its finalizer wherever it finds it, and the default is every kopf's.
        settings.persistence.finalizer = f"{GROUP}/never-set"
        settings.process.ultimate_exiting_timeout = None  # or stopping it would kill us
        settings.networking.error_backoffs = _BACKOFFS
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
