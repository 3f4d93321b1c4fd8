"""Builds manifests that fit the limits, for import and export."""

import re
from collections.abc import Iterable, Iterator, Sequence

import click
import orjson

from fgaops.cli.output import note
from fgaops.language.documents import Json
from fgaops.language.tuples import Tuples, as_json
from fgaops.resources.manifests import as_yaml
from fgaops.resources.names import API_VERSION, Kind, shortened

_TUPLES_PER_RESOURCE = 1000
# Client-side apply keeps a copy of the manifest in an annotation, and those hold 256 KiB.
_BYTES_PER_RESOURCE = 200_000
CLIENT_SIDE_BYTES = 250_000


def resource_name(text: str) -> str:
    return shortened(re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-"), 63) or "store"


def manifest(kind: Kind, name: str, spec: Json) -> Json:
    return {"apiVersion": API_VERSION, "kind": kind.value, "metadata": {"name": name}, "spec": spec}


def tuple_manifests(name: str, store: str, entries: Iterable[Json], **more: object) -> list[Json]:
    return [
        manifest(
            Kind.TUPLE,
            name if number == 1 else f"{name}-{number}",
            {"storeRef": {"name": store}, **more, "tuples": chunk},
        )
        for number, chunk in enumerate(_chunks(entries), start=1)
    ]


def echo_manifests(manifests: Sequence[Json], namespace: str | None) -> None:
    for item in manifests:
        if namespace:
            item["metadata"]["namespace"] = namespace
        if len(orjson.dumps(item)) > CLIENT_SIDE_BYTES:
            note(f"{item['kind']} {item['metadata']['name']} needs kubectl apply --server-side")
    click.echo(as_yaml(manifests), nl=False)


def entries_of(tuples: Tuples) -> list[Json]:
    return [as_json(key, condition) for key, condition in tuples.items()]


def _chunks(entries: Iterable[Json]) -> Iterator[list[Json]]:
    chunk: list[Json] = []
    size = 0
    for entry in entries:
        weight = len(orjson.dumps(entry)) + 1
        if chunk and (len(chunk) == _TUPLES_PER_RESOURCE or size + weight > _BYTES_PER_RESOURCE):
            yield chunk
            chunk, size = [], 0
        chunk.append(entry)
        size += weight
    if chunk:
        yield chunk
