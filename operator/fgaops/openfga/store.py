"""The calls on one store."""

import asyncio
import re
import time
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.model import Model, StoredModel
from fgaops.language.tuples import Condition, Key, Tuples, as_json, join_user
from fgaops.openfga.client import MOST_PAGES, Client, checked_id
from fgaops.openfga.errors import RefusedError, UnavailableError

PAGE_SIZE = 100
LONGEST_LAG_SECONDS = 120
"""How long a read replica may take to show a new store or model."""
_PARALLEL_READS = 8
# A scan may spend one request for this many keys before single reads take over.
_KEYS_PER_SCANNED_PAGE = 20
_STATED_PAGE_SIZE = re.compile(r"PageSize: .* range \[1, ([1-9]\d*)\]")

Page = dict[Key, Condition | None]


class Change(NamedTuple):
    key: Key
    written: bool
    condition: Condition | None


class FeedPage(NamedTuple):
    changes: list[tuple[Change, str]]
    """Each with its time."""
    token: str
    since: str
    """With `token`, what leads to this page."""
    next_token: str

    @property
    def is_last(self) -> bool:
        return len(self.changes) < PAGE_SIZE


@dataclass(frozen=True)
class Store:
    client: Client
    id: str

    async def _call(
        self, operation: str, method: str, path: str, fields: Json | None = None
    ) -> Json:
        return await self.client.call(operation, method, f"/stores/{self.id}/{path}", fields)

    async def write_model(self, model: Model) -> str:
        answer = await self._call(
            "WriteAuthorizationModel", "POST", "authorization-models", model.json
        )
        return checked_id(answer.get("authorization_model_id"))

    async def model(self, model_id: str) -> Model | None:
        try:
            answer = await self._call(
                "ReadAuthorizationModel", "GET", f"authorization-models/{model_id}"
            )
        except RefusedError as error:
            if error.is_about_the_model:
                return None
            raise
        return (await asyncio.to_thread(_stored_model, answer["authorization_model"])).model

    async def models(self, page_size: int = 10) -> AsyncGenerator[StoredModel, None]:
        """Newest first. Pages are small, as they carry whole models."""
        path, query = f"/stores/{self.id}/authorization-models", {"page_size": page_size}
        async for page in self.client.pages("ReadAuthorizationModels", "GET", path, query):
            for document in page.get("authorization_models", ()):
                yield await asyncio.to_thread(_stored_model, document)

    async def latest_model(self) -> StoredModel | None:
        return await anext(self.models(page_size=1), None)

    async def latest_model_id(self) -> str | None:
        query = {"page_size": 1}
        page = await self._call("ReadAuthorizationModels", "GET", "authorization-models", query)
        return next((checked_id(m.get("id")) for m in page.get("authorization_models", ())), None)

    async def shows_model(self, model_id: str) -> bool:
        """A read replica shows a new model late, and until then no call can name it."""
        return model_id <= (await self.latest_model_id() or "")

    async def wait_for_model(self, model_id: str) -> None:
        pause, deadline = 0.05, time.monotonic() + LONGEST_LAG_SECONDS
        while not await self.shows_model(model_id):
            if time.monotonic() > deadline:
                raise UnavailableError(f"OpenFGA still does not show the new model {model_id}")
            await asyncio.sleep(pause := min(pause * 1.5, 1))

    async def write(
        self, model_id: str, grants: Tuples, revokes: Collection[Key], *, patient: bool = True
    ) -> None:
        """One transaction. Servers before 1.10 drop the options, and raise ConflictError."""
        request: Json = {"authorization_model_id": model_id}
        if grants:
            keys = [as_json(key, condition) for key, condition in grants.items()]
            request["writes"] = {"tuple_keys": keys, "on_duplicate": "ignore"}
        if revokes:
            request["deletes"] = {"tuple_keys": list(map(as_json, revokes)), "on_missing": "ignore"}
        await self.client.call(
            "Write", "POST", f"/stores/{self.id}/write", request, patient=patient
        )

    async def pages(self, **where: str) -> AsyncGenerator[tuple[Page, bool], None]:
        """Each page of the matching tuples, and whether it is the last."""
        query: Json = {"page_size": PAGE_SIZE, "consistency": "HIGHER_CONSISTENCY"}
        if where:
            query["tuple_key"] = where
        most = (
            3
            if len(where) == 3 and not where["object"].endswith(":")
            else MOST_PAGES
            if where
            else None
        )
        async for page in self.client.pages("Read", "POST", f"/stores/{self.id}/read", query, most):
            yield self.tuples_in(page), not page.get("continuation_token")

    def tuples_in(self, page: Json) -> Page:
        """Every answer to a Read goes through this."""
        rows = (row["key"] for row in page.get("tuples", ()))
        return {Key.of(row): Condition.of(row.get("condition")) for row in rows}

    async def read_page(self, where: Mapping[str, str], token: str, size: int) -> tuple[Page, str]:
        """The token is empty before the first page and after the last."""
        query = {"page_size": size, "continuation_token": token, "tuple_key": where or None}
        page = await self._call(
            "Read", "POST", "read", query | {"consistency": "HIGHER_CONSISTENCY"}
        )
        return self.tuples_in(page), page.get("continuation_token") or ""

    async def read(self, **where: str) -> Page:
        return {key: c async for page, _ in self.pages(**where) for key, c in page.items()}

    async def read_each(self, keys: Iterable[Key]) -> Page:
        """Those of `keys` that the store holds, at one request a key."""
        found: Page = {}

        async def read(key: Key) -> None:
            page = await self.read(**as_json(key))
            if key in page:  # SQLite also returns the user's usersets
                found[key] = page[key]

        await for_each(keys, read, _PARALLEL_READS)
        return found

    async def written_at(self, key: Key) -> float | None:
        """By the server's clock, in seconds since the epoch. None if the store lacks the tuple."""
        query = {"tuple_key": as_json(key), "consistency": "HIGHER_CONSISTENCY"}
        rows = (await self._call("Read", "POST", "read", query)).get("tuples", ())
        times = (row["timestamp"] for row in rows if Key.of(row["key"]) == key)
        return next((datetime.fromisoformat(text).timestamp() for text in times), None)

    def find(self, keys: Collection[Key]) -> AsyncIterator[Page]:
        """As read_each, but cheap where `keys` are most of the store, and never 5% dearer."""
        return self.tick_off(set(keys))

    async def tick_off(self, unseen: set[Key]) -> AsyncIterator[Page]:
        """As find, and takes what it finds out of `unseen`."""

        def ticked(page: Page) -> Page:
            found = {key: condition for key, condition in page.items() if key in unseen}
            for key in found:
                unseen.remove(key)  # difference_update would copy a large set as it shrinks
            return found

        if budget := len(unseen) // _KEYS_PER_SCANNED_PAGE:
            async for page, last in self.pages():
                yield ticked(page)
                if last or not unseen:
                    return
                if (budget := budget - 1) == 0:
                    break
        rest = list(unseen)
        for start in range(0, len(rest), 1000):
            yield ticked(await self.read_each(rest[start : start + 1000]))

    async def look_up(self, keys: Collection[Key]) -> Page:
        return {key: c async for page in self.find(keys) for key, c in page.items()}

    async def feed(
        self, token: str, since: str, most_pages: int, object_type: str = ""
    ) -> AsyncIterator[FeedPage]:
        """The pages that are not empty, from where `changes` would start."""
        for _ in range(most_pages):
            changes, next_token = await self.timed_changes(token, since, object_type)
            if changes:
                yield FeedPage(changes, token, since, next_token)
            if len(changes) < PAGE_SIZE:
                return
            token, since = next_token, ""

    async def changes(
        self, token: str, since: str = "", object_type: str = ""
    ) -> tuple[list[Change], str]:
        """One page after `token`, else from the time `since`, else from the start."""
        timed, token = await self.timed_changes(token, since, object_type)
        return [change for change, _ in timed], token

    async def timed_changes(
        self, token: str, since: str = "", object_type: str = ""
    ) -> tuple[list[tuple[Change, str]], str]:
        """The page is full, unless the feed ends in it."""
        changes: list[tuple[Change, str]] = []
        while (size := min(self.client.changes_limit, PAGE_SIZE - len(changes))) > 0:
            given = {
                "page_size": size,
                "continuation_token": token,
                "start_time": "" if token else since,
                "type": object_type,
            }
            try:
                query = {name: value for name, value in given.items() if value}
                page = await self._call("ReadChanges", "GET", "changes", query)
            except RefusedError as error:
                if not ((stated := _STATED_PAGE_SIZE.search(str(error))) and int(stated[1]) < size):
                    raise
                self.client.changes_limit = int(stated[1])
                continue
            rows, token = page.get("changes", ()), page.get("continuation_token") or token
            changes += [(_change(row), row.get("timestamp", "")) for row in rows]
            if len(rows) < size:
                break
        return changes, token

    async def check(
        self,
        model_id: str,
        key: Key,
        context: Json | None = None,
        *,
        fresh: bool = False,
        contextual: Tuples | None = None,
    ) -> bool:
        request: Json = {
            "consistency": "HIGHER_CONSISTENCY" if fresh else "MINIMIZE_LATENCY",
            "authorization_model_id": model_id,
            "tuple_key": as_json(key),
            "context": context,
            **_contextual(contextual),
        }
        return (await self._call("Check", "POST", "check", request)).get("allowed") is True

    async def check_each(
        self,
        model_id: str,
        keys: Sequence[Key],
        context: Json | None,
        *,
        contextual: Tuples | None = None,
    ) -> list[bool | str | None]:
        """For each, the verdict, or why the question is wrong, or None if it went unanswered."""
        common = {"context": context, **_contextual(contextual)}
        checks = [
            {"tuple_key": as_json(key), "correlation_id": str(number), **common}
            for number, key in enumerate(keys)
        ]
        request = {"authorization_model_id": model_id, "consistency": "HIGHER_CONSISTENCY"}
        answer = await self._call("BatchCheck", "POST", "batch-check", request | {"checks": checks})
        return [_verdict(answer.get("result", {}).get(str(n), {})) for n in range(len(keys))]

    async def expand(
        self, model_id: str, target: str, relation: str, *, contextual: Tuples | None = None
    ) -> Json:
        key = {"object": target, "relation": relation}
        request = {"authorization_model_id": model_id, "tuple_key": key, **_contextual(contextual)}
        request["consistency"] = "HIGHER_CONSISTENCY"
        return dict((await self._call("Expand", "POST", "expand", request)).get("tree") or {})

    async def list_objects(
        self, model_id: str, user: str, relation: str, object_type: str, context: Json | None
    ) -> list[str]:
        request = _listing(model_id, relation, context) | {"user": user, "type": object_type}
        answer = await self._call("ListObjects", "POST", "list-objects", request)
        return list(answer.get("objects", ()))

    async def stream_objects(
        self,
        model_id: str,
        user: str,
        relation: str,
        object_type: str,
        context: Json | None,
        *,
        contextual: Tuples | None = None,
    ) -> list[str]:
        """As list_objects, without its limit of 1,000. The server's deadline still holds."""
        request = _listing(model_id, relation, context) | {"user": user, "type": object_type}
        request |= _contextual(contextual)
        answer = await self._call("StreamedListObjects", "POST", "streamed-list-objects", request)
        if any("result" not in line for line in answer["lines"]):
            raise UnavailableError("OpenFGA broke off a list with an error")
        return [line["result"]["object"] for line in answer["lines"]]

    async def list_users(
        self,
        model_id: str,
        target: str,
        relation: str,
        user_filter: Json,
        context: Json | None,
        *,
        contextual: Tuples | None = None,
    ) -> list[str]:
        object_type, _, object_id = target.partition(":")
        request = _listing(model_id, relation, context) | {
            "object": {"type": object_type, "id": object_id},
            "user_filters": [user_filter],
            "contextual_tuples": [as_json(*each) for each in (contextual or {}).items()],
        }
        answer = await self._call("ListUsers", "POST", "list-users", request)
        users = (
            u.get("object") or u.get("userset") or u["wildcard"] for u in answer.get("users", ())
        )
        return [
            join_user(user["type"], user.get("id", "*"), user.get("relation")) for user in users
        ]


def _verdict(result: Json) -> bool | str | None:
    if "input_error" in (error := result.get("error", {})):
        return str(error.get("message"))
    return None if error else result.get("allowed")


def _change(row: Json) -> Change:
    fields, is_write = row["tuple_key"], row["operation"] == "TUPLE_OPERATION_WRITE"
    return Change(Key.of(fields), is_write, Condition.of(fields.get("condition")))


def _contextual(tuples: Tuples | None) -> Json:
    keys = [as_json(*each) for each in (tuples or {}).items()]
    return {"contextual_tuples": {"tuple_keys": keys}} if keys else {}


def _listing(model_id: str, relation: str, context: Json | None) -> Json:
    return {
        "authorization_model_id": model_id,
        "relation": relation,
        "context": context,
        "consistency": "HIGHER_CONSISTENCY",
    }


def _stored_model(document: Json) -> StoredModel:
    """Slow for a large model, so it runs in a thread, and the digest is worked out here too."""
    model = Model.of(document)
    model.digest  # noqa: B018
    return StoredModel(checked_id(document.get("id")), model)
