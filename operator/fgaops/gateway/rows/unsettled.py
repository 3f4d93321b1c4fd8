"""Finds the FGATuple for whose sake a table must stay closed: its rule is not as declared. Pure."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import unquote

from fgaops.gateway.rows.filters import KEY_RELATION, RULE_TYPE
from fgaops.language.documents import Json
from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.planning.observed.owners import Owner
from fgaops.resources.conditions import Phase, ready_condition
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.resource import Resource

SLACK_SECONDS = 5


@dataclass(frozen=True)
class Claim:
    """What one FGATuple has to do with rules."""

    owner: Owner
    declared: Tuples
    dropped: frozenset[Key]
    """What it held when it was last Ready, or holds now, and no longer declares."""
    unread: str | None
    """The text of a source that cannot be read; empty if there is none to look at."""


def claim_of(owner: Owner, last_ready: Json | None, file_text: str) -> Claim | None:
    resource, pause = owner.resource, owner.source.pause
    if resource.deleting or not owner.scope.patterns:
        return None
    malformed = {f.row.key: f.row.condition for f in owner.source.declaration.malformed}
    declared = {k: c for k, c in (malformed | {**owner.declared}).items() if _is_rule(owner, k)}
    former = {*owner.inventory}
    with suppress(InventoryError):
        former.update(() if resource.is_ready else Inventory.unpack(last_ready))
    dropped = frozenset(key for key in former if _is_rule(owner, key) and key not in declared)
    is_unread = pause and pause.phase is not Phase.SUSPENDED and not owner.source.is_known
    may_have_rules = any(p.startswith(("*", RULE_TYPE)) for p in owner.scope.patterns)
    is_news = file_text or not owner.inventory  # else what it last wrote stays
    unread = file_text.lower() if is_unread and may_have_rules and is_news else None
    return (
        Claim(owner, declared, dropped, unread)
        if declared or dropped or unread is not None
        else None
    )


def unsettled_by(
    table: str, claims: Iterable[Claim], stored: Mapping[str, Tuples], revoked: Mapping[Key, float]
) -> Resource | None:
    """`revoked` is the FGAStore's record, which outlasts both an inventory and this process."""
    table = table.lower()
    rules = {rule for rule, tuples in stored.items() if any(_names(k, table) for k in tuples)}
    lost_at = [] if rules else [at for key, at in revoked.items() if is_rule_of(key, table)]
    for claim in claims:
        resource, absent = claim.owner.resource, list(_absent(claim, stored))
        is_awaited = any(
            _may_name(key, table) or (key.object in rules and _is_key(key)) for key in absent
        )
        is_gone = not resource.is_ready and any(
            _names(key, table) and key not in stored.get(key.object, ()) for key in claim.dropped
        )
        may_replace = absent and lost_at and max(lost_at) >= not_ready_since(resource)
        may_name = claim.unread is not None and _mentions(claim.unread, table, has_rule=bool(rules))
        if is_awaited or is_gone or may_replace or may_name:
            return resource
    return None


def _absent(claim: Claim, stored: Mapping[str, Tuples]) -> Iterator[Key]:
    def is_stored(key: Key, condition: Condition | None) -> bool:
        if not key.object.startswith(f"{RULE_TYPE}:"):
            return claim.owner.inventory.has_applied(key, condition)
        return stored.get(key.object, {}).get(key, key) == condition

    return (key for key, condition in claim.declared.items() if not is_stored(key, condition))


def _is_rule(owner: Owner, key: Key) -> bool:
    """Either part is enough, since the other may be the misspelt one."""
    looks_so = RULE_TYPE in key.object + key.user or key.relation.startswith("applies_to")
    return looks_so and owner.scope.covers(key.object)


def is_rule_of(key: Key, table: str) -> bool:
    return key.object.startswith(f"{RULE_TYPE}:") and _names(key, table)


def _is_key(key: Key) -> bool:
    return key.relation == KEY_RELATION or key.user.endswith(":*")


def _names(key: Key, table: str) -> bool:
    name = key.user.split(":", 1)[-1].strip().lower()
    return any(f"{spelling}.".startswith(f"{table}.") for spelling in (name, unquote(name)))


def _may_name(key: Key, table: str) -> bool:
    """However it is punctuated, and wherever it stands."""
    pattern = r"\W+".join(map(re.escape, table.split(".")))
    return bool(re.search(rf"(?<![\w-]){pattern}(?![\w-])", unquote(str(key)).lower())) or _names(
        key, table
    )


def _mentions(text: str, table: str, *, has_rule: bool) -> bool:
    return not has_rule and (not text or table in text or table in unquote(text))


def not_ready_since(resource: Resource) -> float:
    ready = ready_condition(resource.status)
    if ready.get("status") == "True":
        return float("inf")
    moment = ready.get("lastTransitionTime", resource.created)
    return datetime.fromisoformat(moment).timestamp() - SLACK_SECONDS
