"""Keeps a rule or a mask in force while the readers that leave with it are still there.

The operator does that by itself for relations that the FGAModel lists in `blocks`.
"""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import unquote

from fgaops.gateway.rows.unsettled import SLACK_SECONDS, not_ready_since
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key
from fgaops.openfga.client import MOST_PAGES
from fgaops.openfga.store import Store
from fgaops.planning.observed.owners import Owner, Owners


class Unfinished(NamedTuple):
    """What an FGATuple has yet to do."""

    owner: Owner
    narrowing: list[Key]
    unwritten: list[Key]

    @property
    def since(self) -> float:
        return min(not_ready_since(self.owner.resource), time.time() - SLACK_SECONDS)

    def bears_on(self, table: str) -> bool:
        other = ("table:", "attribute_filter_rule:")
        return any(
            not key.object.startswith(other)
            or f"table:{table}" in (key.object.lower(), unquote(key.object).lower())
            for key in self.narrowing
        )


def unfinished_of(owner: Owner, owners: Owners, rules: Rules) -> Unfinished | None:
    inventory, declared = owner.inventory, owner.declared
    if inventory.applied is declared and not (inventory.pending or owner.tenant):
        return None
    unwritten = [
        k for k, c in declared.items() if owner.keeps(k) and not inventory.has_applied(k, c)
    ]
    narrowing = [k for k in inventory if not any(other.keeps(k) for other in owners.of(k))]
    narrowing += (
        key
        for key in unwritten
        if key in inventory.applied or Effect.BLOCK in rules.effect(Form.of(key))
    )
    return Unfinished(owner, narrowing, unwritten) if narrowing or unwritten else None


async def outlived(
    store: Store, object_type: str, leavers: Iterable[Unfinished]
) -> dict[Key, Unfinished]:
    """The tuples of a type that were deleted while one of these was unfinished, each with that."""
    if (first := min(leavers, key=lambda leaver: leaver.since, default=None)) is None:
        return {}
    start = datetime.fromtimestamp(first.since + store.client.skew.seconds, UTC)
    found: dict[Key, bool] = {}
    async for page in store.feed("", f"{start:%FT%TZ}", MOST_PAGES, object_type):
        found |= {change.key: change.written for change, _ in page.changes}
    return {key: first for key, is_written in found.items() if not is_written}
