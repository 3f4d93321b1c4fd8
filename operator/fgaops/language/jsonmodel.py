"""Reads a JSON model strictly: the server would silently drop a misspelt key."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

from fgaops.language.compiler import Compiled
from fgaops.language.documents import Json, Path, read_json, read_yaml
from fgaops.language.dsl import MAX_NESTING, SCALAR_TYPES
from fgaops.language.model import Model
from fgaops.language.source import Place, Source, SourceError

# A field holds "text", a message, "[message" (a list) or "{message" (a map by name).
_ORIGIN = {"module": "text", "source_info": "source"}
_MESSAGES: dict[str, dict[str, str]] = {
    "model": {
        "id": "text",
        "schema_version": "text",
        "type_definitions": "[type",
        "conditions": "{condition",
    },
    "type": {"type": "text", "relations": "{rewrite", "metadata": "type metadata"},
    "type metadata": {"relations": "{relation metadata", **_ORIGIN},
    "relation metadata": {"directly_related_user_types": "[restriction", **_ORIGIN},
    "restriction": {"type": "text", "relation": "text", "wildcard": "empty", "condition": "text"},
    "rewrite": {
        "this": "empty",
        "computedUserset": "reference",
        "tupleToUserset": "inheritance",
        "union": "operands",
        "intersection": "operands",
        "difference": "difference",
    },
    "reference": {"object": "text", "relation": "text"},
    "inheritance": {"tupleset": "reference", "computedUserset": "reference"},
    "operands": {"child": "[rewrite"},
    "difference": {"base": "rewrite", "subtract": "rewrite"},
    "condition": {
        "name": "text",
        "expression": "text",
        "parameters": "{parameter",
        "metadata": "origin",
    },
    "parameter": {"type_name": "text", "generic_types": "[parameter"},
    "origin": _ORIGIN,
    "source": {"file": "text"},
    "empty": {},
}
_TYPE_NAMES = [f"TYPE_NAME_{name.upper()}" for name in (*SCALAR_TYPES, "list", "map", "any")]

Fault = tuple[Path, str]


def compile_json(source: Source) -> Compiled:
    faults: list[Fault] = []
    document = _read(read_json(source), "model", (), faults)
    if faults:
        places = _places(source, [path for path, _ in faults])
        raise SourceError(
            place.mistake(f"{'.'.join(map(str, path)) or 'the model'}: {message}")
            for place, (path, message) in zip(places, faults, strict=True)
        )
    return Compiled(Model.of(document), Place(source), {})


def _read(value: Any, shape: str, path: Path, faults: list[Fault]) -> Any:
    """Check `value` against `shape`, and return it with one spelling of each key."""
    expected, word = _expected(shape)
    if not isinstance(value, expected):
        faults.append((path, f"must be {word}"))
    elif len(path) > 4 * MAX_NESTING:
        faults.append((path, "is nested too deeply"))
    elif isinstance(value, list):
        return [_read(item, shape[1:], (*path, i), faults) for i, item in enumerate(value)]
    elif isinstance(value, dict) and shape[0] == "{":
        return {key: _read(item, shape[1:], (*path, key), faults) for key, item in value.items()}
    elif isinstance(value, dict):
        return _read_message(value, _MESSAGES[shape], path, faults)
    elif path[-1] == "type_name" and value not in _TYPE_NAMES:
        faults.append((path, f"unknown type {value!r}{_suggestion(str(value), _TYPE_NAMES)}"))
    return value


def _expected(shape: str) -> tuple[type, str]:
    if shape == "text":
        return str, "text"
    return (list, "a list") if shape[0] == "[" else (dict, "an object")


def _read_message(value: Json, fields: dict[str, str], path: Path, faults: list[Fault]) -> Json:
    # Protobuf's JSON takes both snake_case and camelCase.
    spellings = {spelling: name for name in fields for spelling in _spellings(name)}
    message = {}
    for key, item in value.items():
        if key not in spellings:
            faults.append(((*path, key), f"unknown key{_suggestion(key, list(fields))}"))
        elif item is not None:
            message[spellings[key]] = _read(item, fields[spellings[key]], (*path, key), faults)
    return message


@cache
def _spellings(name: str) -> tuple[str, str, str]:
    first, *rest = name.split("_")
    snake = "".join(f"_{letter.lower()}" if letter.isupper() else letter for letter in name)
    return name, snake, first + "".join(word.title() for word in rest)


def _suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {close[0]!r}?" if close else f"; known here: {', '.join(known)}"


def _places(source: Source, paths: list[Path]) -> Iterator[Place]:
    # JSON is YAML, near enough, and the YAML reader knows where each value stands.
    with suppress(SourceError):
        document = read_yaml(source)
        return map(document.place, paths)
    return (Place(source) for _ in paths)
