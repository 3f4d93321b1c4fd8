"""A store's changes as server-sent events."""

import asyncio
import base64
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import orjson
from aiohttp import web

from fgaops.gateway.directory import Target
from fgaops.gateway.entities import Entity
from fgaops.gateway.feeds import Feed, Feeds
from fgaops.gateway.follower import POLL_SECONDS, Follower, Item, Position
from fgaops.gateway.relationships import as_relationship
from fgaops.gateway.replies import ApiError, bad_input, only
from fgaops.openfga.errors import OpenFGAError, RefusedError

log = logging.getLogger(__name__)

_HEADERS = {
    "content-type": "text/event-stream",
    "cache-control": "no-cache",
    "x-accel-buffering": "no",
}
_LINGER_SECONDS = 30
_PATIENCE_SECONDS = 10


@dataclass(frozen=True)
class Watch:
    admit: Callable[[web.Request], Awaitable[Target]]
    """By the configuration of the moment, so that a withdrawn token ends its streams."""
    feeds: Feeds
    heartbeat_seconds: float
    stopping: asyncio.Event

    async def handle(self, request: web.Request) -> web.StreamResponse:
        target, prefix = await self.admit(request), ""
        if only(dict(request.query), "the query", "resource_type"):
            prefix = str(Entity.read_type(request, request.query["resource_type"], "resource_type"))
        feed = self._feed(target)
        if not feed.has_started:
            await feed.next_poll()
        if feed.failure:
            raise feed.failure
        own = await _resumed(target, request.headers.get("last-event-id"))
        position, number = (own or feed.follower).position, feed.end
        response = web.StreamResponse(headers=_HEADERS)
        await response.prepare(request)
        stream = _Stream(response, target.store.id, prefix, position, self.heartbeat_seconds)
        try:
            await stream.send([], is_stalled=feed.is_stalled)
            async for items in self._follow(request, target, own, number):
                await stream.send(items, is_stalled=feed.is_stalled)
        except (ApiError, OpenFGAError, ConnectionError):
            pass  # the client's next try gets the error, or goes on from its last ID
        except TimeoutError:
            log.info("Dropping a slow client of the watch on %s", target.model)
            if request.transport:
                request.transport.abort()
        return response

    def _feed(self, target: Target) -> Feed:
        feed = self.feeds.of(target.store, _LINGER_SECONDS)
        feed.watched_until = time.monotonic() + _LINGER_SECONDS
        return feed

    async def _follow(
        self, request: web.Request, target: Target, own: Follower | None, number: int
    ) -> AsyncIterator[Sequence[Item]]:
        """A resumed client reads for itself, until it has caught up with the shared feed."""
        feed = self._feed(target)
        while not self.stopping.is_set():
            current = await self.admit(request)
            if current.store.id != target.store.id or self._feed(current) is not feed:
                return
            if own is None:
                if (items := feed.since(number)) is None:
                    raise TimeoutError
                number += len(items)
            else:
                own.store, end, was_idle = current.store, feed.end, not feed.follower.last_seen
                items = await own.poll()
                joint = feed.number_after(items[-1]) if items else None
                if was_idle and not (items or own.last_seen or feed.failure):
                    joint = end
                own, number = (own, number) if joint is None else (None, joint)
            yield items
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS):
                    await (self.stopping.wait() if own else feed.next_poll())


@dataclass
class _Stream:
    response: web.StreamResponse
    store_id: str
    prefix: str
    position: Position
    heartbeat_seconds: float
    _sent_at: float = float("-inf")
    _was_stalled: bool = False

    async def send(self, items: Sequence[Item], *, is_stalled: bool) -> None:
        """Raises TimeoutError if the client does not take it."""
        self.position = items[-1].after if items else self.position
        events = [self._event(i) for i in items if i.change.key.object.startswith(self.prefix)]
        is_due = not events and time.monotonic() - self._sent_at >= self.heartbeat_seconds
        if is_due or is_stalled != self._was_stalled:
            # Clients forget the ID of an event that has no data.
            name = b"stalled" if is_stalled else b"heartbeat"
            events.append(b"event: %b\nid: %b\ndata: {}\n\n" % (name, self._id(self.position)))
        self._was_stalled = is_stalled
        if events:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self.response.write(b"".join(events))
            self._sent_at = time.monotonic()

    def _event(self, item: Item) -> bytes:
        change = item.change
        fields = as_relationship(change.key, change.condition)
        fields |= {"operation": "write" if change.written else "delete", "time": item.time}
        return b"id: %b\ndata: %b\n\n" % (self._id(item.after), orjson.dumps(fields))

    def _id(self, position: Position) -> bytes:
        return base64.urlsafe_b64encode(orjson.dumps([self.store_id, *position]))


async def _resumed(target: Target, event_id: str | None) -> Follower | None:
    if not event_id:
        return None
    with suppress(ValueError, TypeError, RefusedError):
        store_id, token, since, skip = orjson.loads(base64.urlsafe_b64decode(event_id))
        if store_id == target.store.id and [*map(type, (token, since, skip))] == [str, str, int]:
            await target.store.changes(token, since)
            return Follower(target.store, Position(token, since, skip))
    message = "must be an ID from this store's events; list its relationships and start anew"
    raise bad_input("invalid_event_id", "Last-Event-ID", event_id, message)
