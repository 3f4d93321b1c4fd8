"""Requests to the API server. The frequent ones are plain JSON, which costs the least CPU."""

import asyncio
import itertools
import json
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple, Self

import aiohttp
import orjson

from fgaops.cluster.connection import Connection
from fgaops.cluster.credentials import Credentials, Login
from fgaops.cluster.errors import ClusterError, NamespaceTerminatingError, StaleError
from fgaops.cluster.throttle import Throttle
from fgaops.language.documents import Json
from fgaops.network.skew import Skew
from fgaops.resources.conditions import bounded
from fgaops.resources.names import API_VERSION, FIELD_MANAGER, Kind, Ref

_JSON = "application/json"
_METADATA = f"{_JSON};as=PartialObjectMetadata;g=meta.k8s.io;v=v1"
_METADATA_LIST = f"{_JSON};as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"
_ATTEMPTS = 3
_INVITED_ATTEMPTS = 11  # as kubectl, when the server says when to come back
_LONGEST_WAIT_SECONDS = 60


class _Reply(NamedTuple):
    status: int
    body: Json
    retry_after: int | None


class Api:
    def __init__(self, login: Login) -> None:
        self.connection = Connection(login)
        self.guard_write: Callable[[], AbstractContextManager[None]] = nullcontext
        self.throttle = Throttle()
        self.skew = Skew("Kubernetes")

    @property
    def credentials(self) -> Credentials:
        return self.connection.credentials

    async def __aenter__(self) -> Self:
        self._session = self.connection.session(
            timeout=aiohttp.ClientTimeout(total=30, sock_connect=5),
            # The agent's name becomes the field manager. Compression costs more than it saves.
            headers={"user-agent": FIELD_MANAGER, "accept-encoding": "identity"},
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def require_crds(self) -> None:
        served = set()
        with suppress(StaleError):
            discovery = await self.request("GET", f"/apis/{API_VERSION}")
            served = {resource["name"] for resource in discovery["resources"]}
        needed = (kind for kind in Kind if kind.is_ours and not kind.is_optional)
        if missing := [kind.value for kind in needed if kind.plural not in served]:
            raise ClusterError(
                f"the cluster lacks the CRDs for {', '.join(missing)}; install them with:"
                " fgaops crds | kubectl apply --server-side -f -"
            )

    async def get(self, kind: Kind, ref: Ref, *, metadata_only: bool = False) -> Json | None:
        try:
            accept = _METADATA if metadata_only else _JSON
            return await self.request("GET", _path(kind, *ref), accept=accept)
        except StaleError:
            return None

    async def list(
        self, kind: Kind, namespace: str | None, *, metadata_only: bool = False
    ) -> AsyncIterator[Json]:
        query = {"limit": "500" if metadata_only else "100", "labelSelector": kind.consent_selector}
        accept = _METADATA_LIST if metadata_only else _JSON
        while True:
            page = await self.request("GET", _path(kind, namespace), query=query, accept=accept)
            for item in page["items"] or ():
                yield item
            if not (token := page["metadata"].get("continue")):
                return
            query["continue"] = token

    async def current_version(self, kind: Kind, namespace: str | None) -> int:
        """At least that of any object of this kind that anyone has seen so far."""
        page = await self.request(
            "GET", _path(kind, namespace), query={"limit": "1"}, accept=_METADATA_LIST
        )
        return int(page["metadata"]["resourceVersion"])

    async def create(self, kind: Kind, body: Json) -> Json:
        path = _path(kind, body["metadata"]["namespace"])
        return await self.request("POST", path, _typed(kind, body))

    async def replace(self, kind: Kind, body: Json) -> Json:
        path = _path(kind, body["metadata"]["namespace"], body["metadata"]["name"])
        return await self.request("PUT", path, _typed(kind, body))

    # These two return the new metadata alone: the spec may be a megabyte.

    async def patch_metadata(self, kind: Kind, ref: Ref, fields: Json) -> Json:
        return await self.request(
            "PATCH", _path(kind, *ref), {"metadata": fields}, accept=_METADATA
        )

    async def replace_status(self, kind: Kind, metadata: Json, status: Json) -> Json:
        """The server keeps its own spec, which for a PATCH it would parse thrice.

        It keeps its metadata too, but Kubernetes 1.31 forgets who owns any that is left out.
        """
        path = _path(kind, metadata["namespace"], metadata["name"])
        body = _typed(kind, {"metadata": metadata, "status": status})
        return await self.request("PUT", f"{path}/status", body, accept=_METADATA)

    async def delete(self, kind: Kind, ref: Ref, uid: str) -> None:
        with suppress(StaleError):
            await self.request("DELETE", _path(kind, *ref), {"preconditions": {"uid": uid}})

    async def request(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        query: dict[str, str] | None = None,
        accept: str = _JSON,
    ) -> Json:
        for attempt in itertools.count(1):
            await self.connection.refresh()  # before the guard, for a plugin may take long
            if not _is_for_the_lease(path):
                await self.throttle.turn()
            with self.throttle.sending():
                reply = await self._send(method, path, body, query, accept)
            if reply.status == 429:
                self.throttle.note_rejection()
            if _is_for_the_lease(path):  # which would run out before the invitation came
                reply = reply._replace(retry_after=None)
            if (pause := _pause_before_retry(method, reply, attempt)) is None:
                break
            await asyncio.sleep(pause)
        if reply.status >= 300:
            raise _error(reply.status, reply.body)
        return reply.body

    async def _send(
        self, method: str, path: str, body: Json | None, query: Any, accept: str
    ) -> _Reply:
        server = self.credentials.server
        content_type = "application/merge-patch+json" if method == "PATCH" else _JSON
        headers = {"accept": accept, "content-type": content_type}
        # The Lease is how the right to write is won, so it cannot depend on that right.
        guarded = method != "GET" and not _is_for_the_lease(path)
        started = time.monotonic()
        try:
            with self.guard_write() if guarded else nullcontext():
                async with self._session.request(
                    method,
                    server + path,
                    params=query,
                    data=None if body is None else orjson.dumps(body),
                    headers=headers,
                    allow_redirects=False,
                ) as response:
                    content = await response.read()
        except (aiohttp.ClientError, OSError) as error:
            cause = str(error) or "no answer in time"
            raise ClusterError(f"cannot reach Kubernetes at {server}: {cause}") from error
        self.skew.note(response.headers.get("date"), time.monotonic() - started)
        seconds = response.headers.get("retry-after", "")
        retry_after = int(seconds[:9]) if seconds.isdecimal() else None
        with suppress(ValueError, RecursionError):
            if isinstance(answer := _parsed(content), dict):
                return _Reply(response.status, answer, retry_after)
        return _Reply(response.status if response.status >= 300 else 502, {}, retry_after)


def _is_for_the_lease(path: str) -> bool:
    return path.startswith(f"/apis/{Kind.LEASE.api_version}")


def _pause_before_retry(method: str, reply: _Reply, attempt: int) -> float | None:
    """After a 401 or a 429 the request had no effect. After a 5xx, a write may have had."""
    is_busy = reply.status == 429 or (reply.status >= 500 and method == "GET")
    if is_busy and reply.retry_after is not None:
        is_worth_it = attempt < _INVITED_ATTEMPTS and reply.retry_after <= _LONGEST_WAIT_SECONDS
        return reply.retry_after if is_worth_it else None
    return 0.2 * attempt if reply.status in (401, 429) and attempt < _ATTEMPTS else None


def _parsed(content: bytes) -> Any:
    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError:
        return json.loads(content)  # reads deeper nesting


def _path(kind: Kind, namespace: str | None, name: str | None = None) -> str:
    root = "/api/v1" if kind.api_version == "v1" else f"/apis/{kind.api_version}"
    scope = f"/namespaces/{namespace}" if namespace else ""
    return f"{root}{scope}/{kind.plural}" + (f"/{name}" if name else "")


def _typed(kind: Kind, body: Json) -> Json:
    return {"apiVersion": kind.api_version, "kind": kind.value, **body}


def _error(status: int, answer: Json) -> ClusterError:
    message = f"Kubernetes answered {status}: {bounded(str(answer.get('message', '')), 600)}"
    with suppress(TypeError, KeyError):  # a proxy's error may have any shape
        if any(cause["reason"] == "NamespaceTerminating" for cause in answer["details"]["causes"]):
            return NamespaceTerminatingError(message, status)
    return (StaleError if status in (404, 409) else ClusterError)(message, status)
