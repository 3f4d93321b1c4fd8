"""The objects on which a namespace may declare tuples in a store."""

import fnmatch
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from fgaops.resources.conditions import NotReadyError
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec


@dataclass(frozen=True)
class Scope:
    patterns: tuple[str, ...]

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        # Only `*` is special. fnmatch's translation never backtracks exponentially.
        literal = (re.sub(r"[?\[]", r"[\g<0>]", pattern) for pattern in self.patterns)
        return re.compile("|".join(map(fnmatch.translate, literal)) or "(?!)")

    def covers(self, target: str) -> bool:
        return self is EVERYTHING or self._regex.match(target) is not None


EVERYTHING = Scope(("*",))
NOTHING = Scope(())


def delegated_scopes(store: Resource | None) -> dict[str, Scope]:
    """By namespace. Deleting a store withdraws its delegations."""
    try:
        delegations = store.spec(StoreSpec).delegations if store and not store.deleting else []
    except NotReadyError:
        return {}
    patterns: dict[str, tuple[str, ...]] = {}
    for delegation in delegations:
        patterns[delegation.namespace] = (
            *patterns.get(delegation.namespace, ()),
            *delegation.objects,
        )
    return {namespace: Scope(objects) for namespace, objects in patterns.items()}


def scope_of(resource: Resource, delegated: Mapping[str, Scope]) -> Scope:
    namespace = resource.ref.namespace
    at_home = namespace == resource.store_ref.namespace
    return EVERYTHING if at_home else delegated.get(namespace, NOTHING)
