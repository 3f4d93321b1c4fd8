"""Reads manifests as kubectl would, and checks each by itself against its schema."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path as FilePath
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fgaops.cli.configmaps import ConfigMap
from fgaops.cli.files import manifest_files, read_bytes, read_source
from fgaops.cli.objectmeta import ObjectMeta
from fgaops.cli.output import progress
from fgaops.cli.renderers import Renderers
from fgaops.language.documents import Document, Json, Path, read_yaml_stream
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.resources.crds import DEFINITIONS, editor_schema
from fgaops.resources.names import API_VERSION, GROUP, WATCH_LABEL, Kind
from fgaops.resources.resource import Resource, dotted, plain

_OURS = {kind.value: kind for kind in DEFINITIONS}
_MODEL_SUFFIXES = (".fga", ".openfga", ".mod")
_schema_of = cache(editor_schema)


@dataclass(frozen=True)
class Written:
    """Where an object stands in its file."""

    document: Document
    root: Path

    def mistake(self, path: Path, message: str) -> Mistake:
        return self.document.place([*self.root, *path]).mistake(message)

    def mistake_at_key(self, path: Path, message: str) -> Mistake:
        return self.document.place_of_key([*self.root, *path]).mistake(message)

    def relocate(self, path: Path, inner: Mistake) -> Mistake:
        return self.document.relocate([*self.root, *path], inner)


@dataclass
class Manifests:
    resources: dict[Resource, Written] = field(default_factory=dict)
    """Ours and ConfigMaps, where sound enough to look into further."""
    mistakes: list[Mistake] = field(default_factory=list)
    count: int = 0
    unrendered: dict[str, str] = field(default_factory=dict)
    """Templates and patches, each with the command that renders it."""

    def of_kind(self, kind: Kind) -> list[Resource]:
        return [resource for resource in self.resources if resource.kind is kind]


def read_manifests(paths: Sequence[str], namespace: str) -> Manifests:
    manifests, files = Manifests(), list(dict.fromkeys(manifest_files(paths)))
    renderers = Renderers(files)
    with progress("Reading manifests", len(files)) as advance:
        for file in files:
            if (command := renderers.command_for(file)) is None:
                _read_file(file, renderers.namespace_for(file) or namespace, manifests)
            elif _is_ours(file, None):
                manifests.unrendered[str(file)] = command
            advance(1)
    return manifests


def _read_file(file: FilePath, namespace: str, manifests: Manifests) -> None:
    source = None
    try:
        source = read_source(file)
        if file.suffix.lower() in _MODEL_SUFFIXES:
            raise source.error(1, 1, "a model is no manifest; make one with `fgaops import`")
        for document in read_yaml_stream(source, as_kubectl=True):
            if _is_a_bare_list(document.value):
                message = "kubectl takes no bare list; put --- between the resources"
                manifests.mistakes.append(document.place().mistake(message))
            for root, body in _objects(document.value):
                written = Written(document, root)
                manifests.mistakes += _unknown_nulls(written, body)
                _read_object(written, _without_nulls(body), namespace, manifests)
    except SourceError as error:
        # Another tool's file in the same folder is not ours to judge.
        if file.suffix.lower() in _MODEL_SUFFIXES or _is_ours(file, source):
            manifests.mistakes += error.mistakes


def _is_ours(file: FilePath, source: Source | None) -> bool:
    if source is None:  # it may be in no encoding that we read
        return str(file) == "-" or GROUP.encode() in read_bytes(file).replace(b"\0", b"")
    return GROUP in source.text


def _objects(value: Any, root: Path = ()) -> Iterator[tuple[Path, Json]]:
    if not isinstance(value, dict):
        return
    if str(value.get("kind")).endswith("List") and isinstance(value.get("items"), list):
        for index, item in enumerate(value["items"]):
            yield from _objects(item, (*root, "items", index))
    else:
        yield root, value


def _is_a_bare_list(value: Any) -> bool:
    items = value if isinstance(value, list) else ()
    return any(isinstance(item, dict) and item.get("apiVersion") == API_VERSION for item in items)


def _without_nulls(value: Any) -> Any:
    """The API server drops them, except where the schema is open."""
    if isinstance(value, list):
        return list(map(_without_nulls, value))
    if not isinstance(value, dict):  # kubectl sends 10.0 as 10
        return (
            int(value)
            if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
            else value
        )
    return {
        k: v if k == "context" else _without_nulls(v) for k, v in value.items() if v is not None
    }


def _unknown_nulls(written: Written, body: Json) -> Iterator[Mistake]:
    """The API server looks for unknown fields before it drops nulls."""

    def below(value: Any, schema: Json, path: Path) -> Iterator[Path]:
        if isinstance(value, list) and "items" in schema:
            for index, item in enumerate(value):
                yield from below(item, schema["items"], (*path, index))
        elif isinstance(value, dict) and (known := schema.get("properties")):
            for key, item in value.items():
                if item is None and key not in known:
                    yield (*path, key)
                elif isinstance(item, dict | list):
                    yield from below(item, known.get(key, {}), (*path, key))

    if body.get("apiVersion") == API_VERSION and (kind := _OURS.get(str(body.get("kind")))):
        for path in below(body.get("spec"), _schema_of(kind)["properties"]["spec"], ("spec",)):
            yield written.mistake_at_key(path, _unknown_field(kind, path))


def _read_object(written: Written, body: Json, namespace: str, manifests: Manifests) -> None:
    version, name = str(body.get("apiVersion", "")), str(body.get("kind", ""))
    if isinstance(metadata := body.setdefault("metadata", {}), dict):
        metadata["namespace"] = metadata.get("namespace") or namespace
        if isinstance(stem := metadata.get("generateName"), str):
            metadata.setdefault("name", f"{stem}{len(manifests.resources):05}")
    if name.lower() == "configmap" and "/" not in version:
        kind = Kind.CONFIG_MAP
        if not _is_sound_config_map(written, body, manifests.mistakes):
            return
    elif name in _OURS or version.startswith(f"{GROUP}/"):
        manifests.count += 1
        if name not in _OURS or version != API_VERSION:
            message = f"expected apiVersion {API_VERSION} and one of the kinds {', '.join(_OURS)}"
            manifests.mistakes.append(
                written.mistake(["apiVersion" if name in _OURS else "kind"], message)
            )
            return
        kind = _OURS[name]
        if not _is_sound(written, kind, body, manifests.mistakes):
            return
    else:
        return
    kept = {
        key: metadata[key]
        for key in ("name", "namespace", "labels", "annotations")
        if key in metadata
    }
    manifests.resources[Resource.of(kind, body | {"metadata": kept, "status": {}})] = written


def _is_sound_config_map(written: Written, body: Json, mistakes: list[Mistake]) -> bool:
    """Only one that carries our label is ours to report on."""
    metadata = body["metadata"]
    errors = _errors(ObjectMeta, metadata, "metadata") + _errors(ConfigMap, body)
    labels = metadata.get("labels") if isinstance(metadata, dict) else None
    if isinstance(labels, dict) and WATCH_LABEL in labels:
        mistakes += (written.mistake(e["loc"], _sentence(e)) for e in errors)
        if (body.get("apiVersion"), body.get("kind")) != ("v1", "ConfigMap"):
            mistakes.append(written.mistake(["kind"], "expected apiVersion v1 and kind ConfigMap"))
    return not errors


def _is_sound(written: Written, kind: Kind, body: Json, mistakes: list[Mistake]) -> bool:
    """Report what breaks the schema. An unknown field alone does not end the checking."""
    rest = {k: v for k, v in body.items() if k not in ("apiVersion", "kind", "metadata")}
    errors = _errors(ObjectMeta, body["metadata"], "metadata") + _errors(
        DEFINITIONS[kind].type, rest
    )
    if errors and all(error["type"] == "extra_forbidden" for error in errors):
        errors += _errors(DEFINITIONS[kind].type, rest, extra="ignore")  # which reaches the rules
    for error in errors:
        path = error["loc"]
        if error["type"] == "extra_forbidden":
            mistakes.append(written.mistake_at_key(path, _unknown_field(kind, path)))
        else:
            mistakes.append(written.mistake(path, _sentence(error)))
    return all(error["type"] == "extra_forbidden" for error in errors)


def _errors(
    schema: type[BaseModel], value: Any, *prefix: str, extra: Literal["ignore"] | None = None
) -> list[ErrorDetails]:
    try:
        schema.model_validate(value, extra=extra)
    except ValidationError as failure:
        return [error | {"loc": (*prefix, *error["loc"])} for error in failure.errors()]
    return []


def _sentence(error: ErrorDetails) -> str:
    return ": ".join(filter(None, (dotted(*error["loc"]), _in_words(error))))


def _in_words(error: ErrorDetails) -> str:
    if error["type"] == "value_error" and error["loc"][:1] in ((), ("metadata",)):
        return error["msg"].removeprefix("Value error, ")
    if error["type"] == "string_type" and isinstance(error["input"], int | float):
        return "unquoted, this is a number or a boolean; put it in quotes"
    return "should be a mapping" if error["type"] == "model_type" else plain(error["msg"])


def _unknown_field(kind: Kind, path: Path) -> str:
    schema = _schema_of(kind)
    for step in path[:-1]:
        named = schema.get("properties", {}).get(step)
        schema = named or schema.get("items") or schema.get("additionalProperties") or {}
    close = difflib.get_close_matches(str(path[-1]), schema.get("properties", ()), n=1)
    return f"unknown field {dotted(*path)}" + (f"; did you mean {close[0]}?" if close else "")
