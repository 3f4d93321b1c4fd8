"""Which FGATuple declares a tuple, and where."""

import math
import time
from collections.abc import Iterable, Set

from fgaops.language.documents import Json
from fgaops.language.moments import as_text
from fgaops.language.tuples import Key, Tuples
from fgaops.planning.delegation import Scope
from fgaops.planning.observed.owners import Owner, read_owner
from fgaops.planning.sources import Lookup
from fgaops.resources.resource import Resource


def with_expired(resource: Resource, scope: Scope, cache: Lookup) -> Owner:
    """As if no time had passed, so that it declares every row."""
    return read_owner(resource, scope, cache, -math.inf)


def has_expired(owner: Owner, key: Key) -> bool:
    return owner.expiry.times.get(key, math.inf) <= time.time()


class Origins:
    def __init__(self, owners: Iterable[Owner]) -> None:
        """They come from `with_expired`."""
        self._owners = sorted(owners, key=lambda owner: owner.resource.age)

    def expired(self) -> Tuples:
        """What some FGATuple lists, and none declares any more."""
        rows = [(o, key) for o in self._owners for key in o.expiry.times if key in o.declared]
        ended = {key: o.declared[key] for o, key in rows if o.keeps(key) and has_expired(o, key)}
        lasting = {k for k in ended for o in self._owners if o.keeps(k) and not has_expired(o, k)}
        return {key: condition for key, condition in ended.items() if key not in lasting}

    def of(self, keys: Set[Key], *, are_stored: bool = True) -> dict[Key, list[Json]]:
        found: dict[Key, list[Json]] = {key: [] for key in keys}
        for owner in self._owners if keys else ():
            rows = owner.source.declaration.faults(lambda key, _: "wanted" if key in keys else None)
            places = {row.key: _place(owner, position, row.line) for position, row, _ in rows}
            for key in filter(owner.manages, keys):
                is_leaving = are_stored and (has_expired(owner, key) or not owner.keeps(key))
                if is_leaving and key not in owner.inventory:
                    continue  # the application has written it since
                origin = {"resource": str(owner.resource.ref), **places.get(key, {})}
                if key in owner.expiry.times:
                    origin["expiresAt"] = as_text(owner.expiry.times[key])
                found[key].append(origin | ({"leaving": True} if is_leaving else {}))
        return found


def _place(owner: Owner, position: int, line: int) -> Json:
    origin = owner.source.origin
    if not owner.source.is_inline:
        return {"configMap": owner.resource.uses[0][1], "file": origin, "line": line}
    return {"field": origin if origin == "spec" else f"{origin}[{position}]"}
