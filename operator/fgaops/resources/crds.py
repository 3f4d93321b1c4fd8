"""Generates the CustomResourceDefinitions, and JSON Schemas for editors, from the types."""

from dataclasses import dataclass
from typing import Any

from fgaops.language.documents import Json
from fgaops.resources.model import FGAModel, FGAModelRevision
from fgaops.resources.module import FGAModule
from fgaops.resources.names import API_VERSION, GROUP, VERSION, Kind
from fgaops.resources.schema import Schema
from fgaops.resources.store import FGAStore
from fgaops.resources.tuples import FGATuple

_OPEN = "x-kubernetes-preserve-unknown-fields"


def _column(name: str, path: str, kind: str = "string", *, wide: bool = False) -> Json:
    return {"name": name, "type": kind, "jsonPath": path} | ({"priority": 1} if wide else {})


_READY = _column("Ready", '.status.conditions[?(@.type=="Ready")].status')
_REASON = _column("Reason", '.status.conditions[?(@.type=="Ready")].reason')
_MESSAGE = _column("Message", '.status.conditions[?(@.type=="Ready")].message')
_STORE = _column("Store", ".spec.storeRef.name")
_AGE = _column("Age", ".metadata.creationTimestamp", "date")


@dataclass(frozen=True)
class Definition:
    type: type[Schema]
    short_name: str
    selectable: tuple[str, ...]
    columns: tuple[Json, ...]


DEFINITIONS = {
    Kind.STORE: Definition(
        FGAStore,
        "fgas",
        (),
        (
            _READY,
            _REASON,
            _column("Store ID", ".status.storeId"),
            _AGE,
            _column("URL", ".status.url", wide=True),
            _MESSAGE,
        ),
    ),
    Kind.MODEL: Definition(
        FGAModel,
        "fgam",
        (".spec.storeRef.name",),
        (
            _READY,
            _REASON,
            _STORE,
            _column("Model ID", ".status.modelId"),
            _column("Revision", ".status.revision", "integer"),
            _AGE,
            _column("Store ID", ".status.storeId", wide=True),
            _MESSAGE,
        ),
    ),
    Kind.TUPLE: Definition(
        FGATuple,
        "fgat",
        (".spec.storeRef.name",),
        (
            _READY,
            _REASON,
            _STORE,
            _column("Declared", ".status.declared", "integer"),
            _column("Applied", ".status.applied", "integer"),
            _AGE,
            _column("Next Expiry", ".status.nextExpiry"),
            _column("Model ID", ".status.modelId", wide=True),
            _MESSAGE,
        ),
    ),
    Kind.MODULE: Definition(
        FGAModule,
        "fgamod",
        (".spec.modelRef.name",),
        (
            _READY,
            _REASON,
            _column("Model", ".spec.modelRef.name"),
            _column("Live Generation", ".status.liveGeneration", "integer"),
            _AGE,
            _column("Model Namespace", ".spec.modelRef.namespace", wide=True),
            _MESSAGE,
        ),
    ),
    Kind.REVISION: Definition(
        FGAModelRevision,
        "fgamr",
        (".spec.model",),
        (
            _column("Model", ".spec.model"),
            _column("Revision", ".spec.revision", "integer"),
            _column("Model ID", ".spec.modelId"),
            _AGE,
            _column("Store ID", ".spec.storeId", wide=True),
        ),
    ),
}


def crd(kind: Kind) -> Json:
    definition, schema = DEFINITIONS[kind], _schema(kind)
    _allow_emptying(schema["properties"]["spec"])
    version: Json = {"name": VERSION, "served": True, "storage": True}
    if status := schema["properties"].get("status"):
        # Without it, kstatus takes a resource that the operator has not seen for a finished one.
        status["default"] = {"observedGeneration": -1}
        version["subresources"] = {"status": {}}
    if definition.selectable:
        version["selectableFields"] = [{"jsonPath": path} for path in definition.selectable]
    version["additionalPrinterColumns"] = list(definition.columns)
    version["schema"] = {"openAPIV3Schema": schema}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.plural}.{GROUP}"},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {
                "kind": kind.value,
                "plural": kind.plural,
                "singular": kind.value.lower(),
                "shortNames": [definition.short_name],
                "categories": ["fga"],
            },
            "versions": [version],
        },
    }


def editor_schema(kind: Kind) -> Json:
    schema: Json = _closed(_schema(kind))
    schema["properties"] |= {
        "apiVersion": {"const": API_VERSION},
        "kind": {"const": kind.value},
        "metadata": {"type": "object"},
    }
    schema["required"] = ["apiVersion", "kind", "metadata", *schema.get("required", ())]
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": kind.value, **schema}


def _schema(kind: Kind) -> Json:
    schema = DEFINITIONS[kind].type.model_json_schema()
    return _structural(schema, schema["$defs"])


def _structural(node: Json, definitions: Json) -> Json:
    """Rewrite pydantic's JSON Schema as Kubernetes wants it: no references, no unions."""
    if "anyOf" in node:
        (chosen,) = (option for option in node["anyOf"] if option != {"type": "null"})
        node = chosen | node
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | node
    result: Json = {}
    for key, value in node.items():
        if key == "properties":
            result[key] = {name: _structural(item, definitions) for name, item in value.items()}
        elif key == "additionalProperties" and isinstance(value, bool):
            result |= {_OPEN: True} if value else {}
        elif key in ("items", "additionalProperties"):
            result[key] = _structural(value, definitions)
        elif key not in ("anyOf", "$ref", "$defs", "title") and value is not None:
            result[key] = value
    return dict(sorted(result.items(), key=lambda item: item[0] not in ("description", "type")))


def _allow_emptying(node: Json) -> None:
    """Server-side apply turns a map whose last key is removed into null, and then refuses it."""
    for field in node.get("properties", {}).values():
        if field.get("type") == "object" and "required" not in field:
            field["nullable"] = True
        _allow_emptying(field)


def _closed(node: Any) -> Any:
    """Editors should underline an unknown field, which Kubernetes would drop."""
    if not isinstance(node, dict):
        return node
    closed = {key: _closed(value) for key, value in node.items() if not key.startswith("x-")}
    return closed | {"additionalProperties": False} if "properties" in node else closed
