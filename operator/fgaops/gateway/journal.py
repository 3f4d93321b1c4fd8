"""The decision log: a line of JSON on standard output for each question. It holds no context."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import orjson
from aiohttp import web

from fgaops.cluster.clock import timestamp
from fgaops.gateway.directory import Target
from fgaops.language.documents import Json
from fgaops.resources.conditions import bounded

T = TypeVar("T")


@dataclass
class Entry:
    target: Target | None
    subject: object
    action: str
    resource: object
    result: str = "error"
    is_shadow: bool = False

    def decided(self, *, allowed: bool) -> bool:
        self.result = "allowed" if allowed else "denied"
        return allowed

    def listed(self, names: Sequence[T]) -> Sequence[T]:
        self.result = f"listed {len(names)}"
        return names


_ENTRIES = web.RequestKey("entries", list[Entry])


def begin(
    request: web.Request, target: Target | None, subject: object, action: str, resource: object
) -> Entry:
    """It counts as an error unless it is given a result."""
    entry = Entry(target, subject, action, resource)
    request.setdefault(_ENTRIES, []).append(entry)
    return entry


def has_a_shadow(request: web.Request) -> bool:
    return any(entry.is_shadow for entry in request.get(_ENTRIES, ()))


def write(request: web.Request, common: Json) -> None:
    if entries := request.get(_ENTRIES):
        common = {"time": timestamp(precision="milliseconds"), **common}
        lines = (orjson.dumps(common | _fields(entry)) + b"\n" for entry in entries)
        sys.stdout.buffer.write(b"".join(lines))
        sys.stdout.buffer.flush()


def _fields(entry: Entry) -> Json:
    return {
        "subject": bounded(str(entry.subject), 600),
        "action": bounded(entry.action, 100),
        "resource": bounded(str(entry.resource), 600),
        "result": entry.result,
        "model": str(entry.target.model) if entry.target else None,
        "model_id": entry.target.model_id if entry.target else None,
    } | ({"shadow": True} if entry.is_shadow else {})
