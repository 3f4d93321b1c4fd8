"""YAML and JSON, read without guessing types and with the place of every value."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, cast

import yaml

from fgaops.language.source import Mistake, Place, Source, SourceError, lines_of
from fgaops.language.yamlvalues import Builder

Json = dict[str, Any]
Path = Sequence[str | int]

_NO_COMMENTS = "it allows no comments; remove this one, or write YAML"
_ESCAPES = re.compile(r"\\\\|\\u(?i:d[89ab][0-9a-f]{2})\\u(?i:d[c-f][0-9a-f]{2})")


@dataclass(frozen=True, init=False)
class Document:
    source: Source
    number: Any
    """Its place among the source's documents, or else its root."""
    value: Any

    def __init__(self, source: Source, *parts: Any, **named: Any) -> None:
        """After the source come `number`, or else `root` if it is composed already, and `value`."""
        fields = dict(zip(("number", "value"), parts, strict=False), **named)
        if "root" in fields:
            fields["number"] = fields.pop("root")
        if len(parts) > 2 or fields.keys() != {"number", "value"}:
            raise TypeError("a Document takes a source, a number or a root, and a value")
        vars(self).update(fields, source=source)

    @cached_property
    def root(self) -> yaml.Node:
        """Composed only when a place is asked for."""
        place = self.number
        return (
            _trees(self.source.text)[place] if isinstance(place, int) else cast("yaml.Node", place)
        )

    def node(self, path: Path) -> yaml.Node:
        """The node at `path`, or its nearest ancestor that exists."""
        node = self.root
        for step in path:
            child = _child(node, step)
            if child is None:
                break
            node = child
        return node

    def place(self, path: Path = ()) -> Place:
        return _place(self.source, self.node(path))

    def place_of_key(self, path: Path) -> Place:
        parent = self.node(path[:-1])
        keys = (key for key, _ in parent.value) if isinstance(parent, yaml.MappingNode) else ()
        return _place(self.source, next((key for key in keys if key.value == path[-1]), parent))

    def relocate(self, path: Path, inner: Mistake) -> Mistake:
        """A mistake in the text at `path`, as a mistake in this document."""
        node = self.node(path)
        start, lines = _place(self.source, node), lines_of(str(node.value))
        if getattr(node, "style", "") != "|" or inner.line > len(lines):
            return start.mistake(f"line {inner.line}, column {inner.column}: {inner.message}")
        line = start.line + inner.line
        written = lines_of(self.source.text)[line - 1]
        indent = max(0, len(written) - len(lines[inner.line - 1]))
        return self.source.mistake(line, indent + inner.column, inner.message)


def read_yaml_stream(
    source: Source, text_keys: Collection[str] = (), *, as_kubectl: bool = False
) -> Iterator[Document]:
    """Read every document. Values of `text_keys` stay text, whatever they look like.

    With `as_kubectl`, unquoted words get the types that kubectl would give them.
    """
    if source.name.lower().endswith(".json") and ("//" in source.text or "/*" in source.text):
        _refuse_comments(source)  # YAML would take one for a part of a key
    if source.text.lstrip().startswith(("{", "[")):
        source = Source(source.name, _ESCAPES.sub(_as_yaml_escape, source.text))
    try:
        values = Builder(source, text_keys, as_kubectl=as_kubectl).documents()
        yield from (
            Document(source, n, value) for n, value in enumerate(values) if value is not None
        )
    except yaml.MarkedYAMLError as error:
        if source.name.lower().endswith(".json"):
            read_json(source)  # for its own words
        mark = error.problem_mark
        line, column = (mark.line + 1, mark.column + 1) if mark else (1, 1)
        raise source.error(line, column, f"invalid YAML: {error.problem}") from None
    except yaml.reader.ReaderError as error:
        line = source.text.encode()[: error.position].count(b"\n") + 1
        raise source.error(line, 1, f"invalid YAML: {error.reason}") from None


def read_yaml(source: Source, text_keys: Collection[str] = ()) -> Document:
    documents = list(read_yaml_stream(source, text_keys))
    if not documents:
        raise source.error(1, 1, "the file is empty")
    if len(documents) > 1:
        raise source.error(documents[1].place().line, 1, "expected one YAML document; remove ---")
    return documents[0]


def read_json(source: Source, text: str | None = None, line: int = 1) -> Any:
    """Read the source, or the part of it `text` that starts at `line`."""
    try:
        return JSON_DECODER.decode(source.text if text is None else text)
    except json.JSONDecodeError as error:
        is_comment = error.doc.startswith(("//", "/*", "#"), error.pos)
        message = f"invalid JSON: {_NO_COMMENTS if is_comment else error.msg}"
        raise source.error(line + error.lineno - 1, error.colno, message) from None
    except (ValueError, RecursionError) as error:
        raise source.error(line, 1, f"invalid JSON: {error}") from None


def _refuse_comments(source: Source) -> None:
    try:
        read_json(source)
    except SourceError as error:
        [mistake] = error.mistakes
        line = lines_of(source.text)[mistake.line - 1]
        if line.startswith(("//", "/*"), mistake.column - 1):
            raise


def is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(is_deeper(item, levels - 1) for item in items)


def _unique_keys(pairs: list[tuple[str, Any]]) -> Json:
    value = dict(pairs)
    if len(value) < len(pairs):
        keys = [key for key, _ in pairs]
        repeated = next(key for key in value if keys.count(key) > 1)
        raise ValueError(f"the key {repeated!r} appears twice; remove one")
    return value


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


JSON_DECODER = json.JSONDecoder(object_pairs_hook=_unique_keys, parse_constant=_refuse_constant)


def _as_yaml_escape(match: re.Match[str]) -> str:
    """JSON spells an emoji as two surrogates, which YAML refuses."""
    character = json.loads(f'"{match[0]}"')
    return f"\\U{ord(character):08x}"


@lru_cache(maxsize=2)
def _trees(text: str) -> list[yaml.Node]:
    return list(yaml.compose_all(text, Loader=yaml.CBaseLoader))


def _child(node: yaml.Node, step: str | int) -> yaml.Node | None:
    if isinstance(node, yaml.MappingNode):
        return next((value for key, value in node.value if key.value == step), None)
    if isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
        child: yaml.Node = node.value[step]
        return child
    return None


def _place(source: Source, node: yaml.Node) -> Place:
    return Place(source, node.start_mark.line + 1, node.start_mark.column + 1)
