"""Which FGATuple declares a tuple, and where."""

import time
from collections.abc import Set

from fgaops.cli.session import Session
from fgaops.language.documents import Json
from fgaops.language.moments import as_text
from fgaops.language.tuples import Key
from fgaops.planning.delegation import delegated_scopes, scope_of
from fgaops.planning.observed.owners import Owner, read_owner
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource


async def origins_of(session: Session, store: Resource, keys: Set[Key]) -> dict[Key, list[Json]]:
    await session.load(Kind.TUPLE, store.ref.namespace)
    await session.load_delegates(store)
    found: dict[Key, list[Json]] = {key: [] for key in keys}
    delegated = delegated_scopes(store)
    for resource in sorted(session.cache.in_store(Kind.TUPLE, store.ref), key=lambda r: r.age):
        await session.load_sources(resource)
        owner = read_owner(resource, scope_of(resource, delegated), session.cache, time.time())
        rows = owner.source.declaration.faults(lambda key, _: "wanted" if key in keys else None)
        places = {row.key: _place(owner, position, row.line) for position, row, _ in rows}
        for key in filter(owner.manages, keys):
            origin = {"resource": str(resource.ref), **places.get(key, {})}
            if key in owner.expiry.times:
                origin["expiresAt"] = as_text(owner.expiry.times[key])
            found[key].append(origin | ({} if owner.keeps(key) else {"leaving": True}))
    return found


def _place(owner: Owner, position: int, line: int) -> Json:
    origin = owner.source.origin
    if not owner.source.is_inline:
        return {"configMap": owner.resource.uses[0][1], "file": origin, "line": line}
    return {"field": origin if origin == "spec" else f"{origin}[{position}]"}


def in_words(origins: list[Json]) -> list[str]:
    return [_sentence(origin) for origin in origins] or ["written by the application"]


def _sentence(origin: Json) -> str:
    text = f"FGATuple {origin['resource']}"
    if "file" in origin:
        text += f", {origin['file']}:{origin['line']} in ConfigMap {origin['configMap']}"
    elif origin.get("field", "spec") != "spec":
        text += f", {origin['field']}"
    text += f", until {origin['expiresAt']}" if "expiresAt" in origin else ""
    return text + (", which has yet to revoke it" if origin.get("leaving") else "")
