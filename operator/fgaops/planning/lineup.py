"""The order of a store's FGAModels. The newest is the one that clients of "latest" should get."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import orjson

from fgaops.language.documents import Json
from fgaops.resources.model import DEFAULT_DRAIN_PERIOD, seconds_in
from fgaops.resources.resource import Resource


class Former(NamedTuple):
    entry: Json
    """As in status.formerModels."""
    until: datetime


def rank(model: Resource) -> str:
    """IDs sort by time, and status.order keeps a model's place when it gets a new one."""
    return str(model.status.get("order") or model.status.get("modelId", "~"))


def live_in(store_id: str, models: Iterable[Resource]) -> list[Resource]:
    """Oldest first."""
    live = (m for m in models if "modelId" in m.status and m.status.get("storeId") == store_id)
    return sorted(live, key=rank)


def formers_of(model: Resource) -> Iterator[Former]:
    if entries := model.status.get("formerModels"):
        # Read raw: a fault elsewhere in the spec must not end a drain, nor prolong it.
        period = orjson.loads(model.spec_json).get("drainPeriod") or DEFAULT_DRAIN_PERIOD
        for entry in entries:
            replaced_at = datetime.fromisoformat(entry["replacedAt"])
            yield Former(entry, replaced_at + timedelta(seconds=seconds_in(period)))
