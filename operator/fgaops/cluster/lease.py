"""Leader election by a Lease, and the fence that stops a former leader's writes."""

import asyncio
import logging
import math
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from kubernetes.aio.client import CoordinationV1Api, V1Lease, V1LeaseSpec, V1ObjectMeta

from fgaops.cluster.api import Api
from fgaops.cluster.errors import ClusterError, NotLeaderError, StaleError
from fgaops.cluster.typed import TypedClient, now
from fgaops.resources.names import Ref

log = logging.getLogger(__name__)

_STANDBY_POLL_SECONDS = 0.4
_RETRY_SECONDS = 0.1
# Writing stops this far into the lease, so that requests under way end before a rival starts.
_WRITABLE_SHARE = 2 / 3


class Marks(NamedTuple):
    labels: dict[str, str]
    annotations: dict[str, str]


class Fence:
    """Checked at each write rather than by a timer, which a frozen process would run late."""

    def __init__(self) -> None:
        self.open_until = -math.inf
        self.due_from = math.inf
        self.writes_under_way = 0

    def is_due(self) -> bool:
        """Whether a renewal is so late that nothing else should be asked of the API server."""
        return self.due_from <= time.monotonic() < self.open_until

    @property
    def is_open(self) -> bool:
        return time.monotonic() < self.open_until

    def close(self) -> None:
        self.open_until = -math.inf

    async def writes_ended(self) -> None:
        while self.writes_under_way:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    @contextmanager
    def writing(self) -> Iterator[None]:
        if not self.is_open:
            raise NotLeaderError
        self.writes_under_way += 1
        try:
            yield
        finally:
            self.writes_under_way -= 1


class Lease:
    def __init__(self, api: Api, ref: Ref, duration: int, fence: Fence, marks: Marks) -> None:
        self._marks = marks
        self._leases = CoordinationV1Api(TypedClient(api))
        self._ref = ref
        self._duration = duration
        self._fence = fence
        self._identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self._seen: V1Lease | None = None
        self._seen_at = time.monotonic()

    async def acquire(self) -> bool:
        """Return once we lead; true if another process led first."""
        waited = False
        while True:
            try:
                if await self._try_to_hold():
                    log.info("Leading as %s", self._identity)
                    return waited
            except ClusterError as error:
                if error.status in (400, 403, 404, 422):
                    cure = "if a policy wants labels on it, give them with --lease-label"
                    raise ClusterError(
                        f"cannot take the Lease {self._ref}: {error}; {cure}"
                    ) from None
                log.warning("Cannot take the Lease %s: %s", self._ref, error)
            if not waited:
                log.info("Standing by for the Lease %s", self._ref)
            waited = True
            await asyncio.sleep(min(_STANDBY_POLL_SECONDS, self._seconds_left() or math.inf))

    async def keep(self) -> None:
        """Renew until that fails, and then raise NotLeaderError."""
        has_failed = False
        while True:
            await asyncio.sleep(_RETRY_SECONDS if has_failed else self._duration / 7)
            if not self._fence.is_open:
                raise NotLeaderError
            try:
                if not await self._try_to_hold():
                    self._fence.close()
                has_failed = False
            except ClusterError as error:
                if not has_failed:
                    log.warning("Cannot renew the Lease %s: %s", self._ref, error)
                has_failed = True

    async def release(self) -> None:
        lease = await self._read()
        if lease and lease.spec and lease.spec.holder_identity == self._identity:
            await self._replace(lease, lease.spec.model_copy(update={"holder_identity": ""}))

    async def _try_to_hold(self) -> bool:
        try:
            async with asyncio.timeout(self._duration / 3):
                lease = await self._read()
                if lease != self._seen:
                    self._seen, self._seen_at = lease, time.monotonic()
                if self._seconds_left():
                    return False
                started = time.monotonic()
                await self._write(lease)
        except TimeoutError:
            raise ClusterError("no answer in time") from None
        self._fence.open_until = started + self._duration * _WRITABLE_SHARE
        self._fence.due_from = (started + self._fence.open_until) / 2
        return True

    def _seconds_left(self) -> float:
        """Of a rival's term, by our own clock: two machines' clocks may disagree."""
        spec = _spec_of(self._seen)
        if spec.holder_identity in (None, "", self._identity):
            return 0
        term = spec.lease_duration_seconds or self._duration
        # The renewal may be one poll older than our sight of it.
        return max(0, self._seen_at + term - _STANDBY_POLL_SECONDS - time.monotonic())

    async def _read(self) -> V1Lease | None:
        try:
            return await self._leases.read_namespaced_lease(self._ref.name, self._ref.namespace)
        except StaleError:
            return None

    async def _write(self, lease: V1Lease | None) -> None:
        spec = _spec_of(lease).model_copy()
        if spec.holder_identity != self._identity:
            count = 0 if spec.lease_transitions is None else spec.lease_transitions + 1
            spec = V1LeaseSpec(
                holder_identity=self._identity, acquire_time=now(), lease_transitions=count
            )
        spec.lease_duration_seconds, spec.renew_time = self._duration, now()
        metadata = ((lease and lease.metadata) or V1ObjectMeta(name=self._ref.name)).model_copy()
        metadata.labels = (metadata.labels or {}) | self._marks.labels
        metadata.annotations = (metadata.annotations or {}) | self._marks.annotations
        new = V1Lease(metadata=metadata, spec=spec)
        if lease:
            await self._replace(new, spec)
        else:
            await self._leases.create_namespaced_lease(self._ref.namespace, new)

    async def _replace(self, lease: V1Lease, spec: V1LeaseSpec) -> None:
        body = lease.model_copy(update={"spec": spec})
        await self._leases.replace_namespaced_lease(self._ref.name, self._ref.namespace, body)


def _spec_of(lease: V1Lease | None) -> V1LeaseSpec:
    return (lease and lease.spec) or V1LeaseSpec()
