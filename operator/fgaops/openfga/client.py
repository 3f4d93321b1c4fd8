"""Calls to one server with one set of credentials."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import orjson

from fgaops.language.documents import Json
from fgaops.network.skew import Skew
from fgaops.openfga import errors
from fgaops.openfga.auth import Tokens
from fgaops.openfga.endpoint import Endpoint
from fgaops.openfga.http import Http
from fgaops.openfga.metrics import count_request
from fgaops.openfga.tracing import trace_headers
from fgaops.resources.schema import is_ulid

MOST_PAGES = 1000
_LONGEST_PAUSE = 2.0
_SHORTEST_SECRET = 6


@dataclass(frozen=True)
class ClientOptions:
    timeout: float = 10
    attempts: int = 4
    connections: int = 32
    guard_write: Callable[[], AbstractContextManager[None]] = nullcontext
    """Entered around each request that changes something; it may refuse by raising."""


class StoreInfo(NamedTuple):
    id: str
    name: str


class Client:
    def __init__(self, endpoint: Endpoint, options: ClientOptions) -> None:
        self.url = endpoint.url.rstrip("/")
        self.write_limit = 100
        """Tuples in one Write. Lowered when the server names its limit."""
        self.changes_limit = 100
        """The same for changes in one page of the feed."""
        self.takes_writes = True
        """False once even a Write that changes nothing has failed."""
        self.has_answered = False
        self.skew = Skew("OpenFGA")
        self.last_used = time.monotonic()
        self._options = options
        self._http = Http(endpoint.ca_pem, options.timeout, endpoint.key_pair)
        self._extra_headers = {name.lower(): value for name, value in endpoint.headers}
        self._secrets = [value for _, value in endpoint.headers if len(value) >= _SHORTEST_SECRET]
        self._tokens = Tokens(endpoint, self._http)
        self._slots = asyncio.Semaphore(options.connections)
        self._throttled = (0.0, "")

    async def aclose(self) -> None:
        await self._http.close()

    async def get_store(self, store_id: str) -> StoreInfo | None:
        try:
            return _store_info(await self.call("GetStore", "GET", f"/stores/{store_id}"))
        except errors.RefusedError as error:
            # A proxy's 404 is not OpenFGA's word that the store is gone.
            if error.code == "store_id_not_found":
                return None
            raise

    async def find_stores(self, name: str) -> list[StoreInfo]:
        # Servers before 1.8.3 ignore the filter.
        pages = self.pages("ListStores", "GET", "/stores", {"name": name, "page_size": 100})
        stores = (_store_info(store) async for page in pages for store in page.get("stores", ()))
        return [store async for store in stores if store.name == name]

    async def create_store(self, name: str) -> StoreInfo:
        return _store_info(await self.call("CreateStore", "POST", "/stores", {"name": name}))

    async def delete_store(self, store_id: str) -> None:
        await self.call("DeleteStore", "DELETE", f"/stores/{store_id}")

    async def pages(
        self, operation: str, method: str, path: str, query: Json, most: int | None = MOST_PAGES
    ) -> AsyncIterator[Json]:
        """Without `most`, the caller must stop by itself: every page brings it something."""
        for _ in count() if most is None else range(most):
            page = await self.call(operation, method, path, query)
            size = sum(len(items) for items in page.values() if isinstance(items, list))
            token = page.get("continuation_token")
            is_stuck = token and (size == 0 or token == query.get("continuation_token"))
            if is_stuck or size > query.get("page_size", size):
                raise _not_openfga()
            yield page
            if not token:
                return
            query = {**query, "continuation_token": token}
        raise errors.UnavailableError(
            f"{operation} goes on past {most:,} pages, which is the limit"
        )

    async def call(
        self,
        operation: str,
        method: str,
        path: str,
        fields: Json | None = None,
        *,
        patient: bool = True,
    ) -> Json:
        # Repeating these after a lost reply would make a second store or model.
        repeatable = operation not in ("CreateStore", "WriteAuthorizationModel")
        attempts = self._options.attempts if repeatable and patient else 1
        for attempt in range(1, attempts):
            started = time.monotonic()
            try:
                return await self._authorized(operation, method, path, fields)
            except errors.UnavailableError as error:
                if max(error.retry_after, time.monotonic() - started) > _LONGEST_PAUSE:
                    raise
                await asyncio.sleep(error.retry_after + random.uniform(0.02, 0.05) * 2**attempt)
        return await self._authorized(operation, method, path, fields)

    async def _authorized(
        self, operation: str, method: str, path: str, fields: Json | None
    ) -> Json:
        token = await self._tokens.current()
        try:
            return await self._once(operation, method, path, fields, token)
        except errors.UnauthorizedError as error:
            if error.code == "forbidden" or not self._tokens.discard(token):
                raise
        return await self._once(operation, method, path, fields, await self._tokens.current())

    async def _once(
        self, operation: str, method: str, path: str, fields: Json | None, token: str | None
    ) -> Json:
        headers = {"content-type": "application/json", **trace_headers(), **self._extra_headers}
        if token:
            headers["authorization"] = f"Bearer {token}"
        content, params = (orjson.dumps(fields), None) if method == "POST" else (None, fields)
        writes = operation.startswith(("Create", "Delete", "Write"))
        result = "unreachable"
        await self._respect_retry_after()
        async with self._slots:
            with self._options.guard_write() if writes else nullcontext():
                self.last_used = started = time.monotonic()
                try:
                    response, body = await self._http.send(
                        method, self.url + path, headers=headers, content=content, params=params
                    )
                    result = f"{response.status_code // 100}xx"
                    self.skew.note(response.headers.get("date"), time.monotonic() - started)
                finally:
                    count_request(self.url, operation, result, time.monotonic() - started)
        if not response.is_success:
            error = errors.from_response(response, body, token, operation, self._secrets)
            if error.retry_after:
                self._throttled = time.monotonic() + error.retry_after, str(error)
            raise error
        self._tokens.accepted(token)
        self.has_answered = True
        if operation.startswith("Streamed"):
            return {"lines": list(map(_parsed, body.splitlines()))}
        return {} if response.status_code == 204 else _parsed(body)

    async def _respect_retry_after(self) -> None:
        """It binds every caller, not only the one that was told."""
        until, message = self._throttled
        if (pause := until - time.monotonic()) > _LONGEST_PAUSE:
            raise errors.UnavailableError(message, retry_after=pause)
        if pause > 0:
            await asyncio.sleep(pause + 0.001)


def checked_id(value: object) -> str:
    """IDs go into URLs and status, so they are not taken on trust."""
    if isinstance(value, str) and is_ulid(value):
        return value
    raise _not_openfga()


def _parsed(body: bytes) -> Json:
    try:
        answer = orjson.loads(body)
    except ValueError:
        raise _not_openfga() from None
    if not isinstance(answer, dict):
        raise _not_openfga()
    return answer


def _store_info(fields: Json) -> StoreInfo:
    return StoreInfo(checked_id(fields.get("id")), str(fields.get("name"))[:64])


def _not_openfga() -> errors.UnavailableError:
    return errors.UnavailableError("the answer is not OpenFGA's; check the server's URL")
