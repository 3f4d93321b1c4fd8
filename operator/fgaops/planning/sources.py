"""Reads what a resource refers to from the cached Secrets and ConfigMaps."""

from typing import Protocol

from fgaops.resources.conditions import NotReadyError, Reason, listed, waiting, wrong
from fgaops.resources.names import WATCH_LABEL, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.schema import KeyRef


class Lookup(Protocol):
    def get(self, kind: Kind, ref: Ref) -> Resource | None: ...


def holder_of(cache: Lookup, kind: Kind, namespace: str, ref: KeyRef) -> Resource:
    """The Secret or ConfigMap, if it is there and has the key."""
    holder = cache.get(kind, Ref(namespace, ref.name))
    if holder and ref.key in holder.data:
        return holder
    if holder is None:
        message = f'{kind} {ref.name} is missing, or lacks the label {WATCH_LABEL}: "true"'
    else:
        message = f"{kind} {ref.name} has no key {ref.key}"
        if holder.data and kind is Kind.CONFIG_MAP:
            message += f"; it has {listed(sorted(holder.data), len(holder.data), separator=', ')}"
    if kind is Kind.SECRET:  # often another controller's to make, at its own pace
        raise NotReadyError(waiting(Reason.SECRET_UNUSABLE, message))
    raise NotReadyError(wrong(Reason.SOURCE_NOT_FOUND, message))


def version_with_sources(cache: Lookup, resource: Resource) -> tuple[object, ...]:
    """Changes whenever the spec, or a ConfigMap that it names, may have."""
    versions = (source and source.version for source in _sources(cache, resource))
    return resource.uid, resource.generation, *versions


def size_with_sources(cache: Lookup, resource: Resource) -> int:
    files = (
        file for source in _sources(cache, resource) if source for file in source.data.values()
    )
    return len(resource.spec_json) + sum(map(len, files))


def _sources(cache: Lookup, resource: Resource) -> list[Resource | None]:
    return [cache.get(kind, Ref(resource.ref.namespace, name)) for kind, name in resource.uses]
