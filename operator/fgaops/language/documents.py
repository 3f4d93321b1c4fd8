"""YAML and JSON, read without guessing types and with the place of every value."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from fgaops.language import scalars
from fgaops.language.source import Mistake, Place, Source, lines_of

Json = dict[str, Any]
Path = Sequence[str | int]

_PLAIN = "plain"
_MAX_DEPTH = 64
_ALIASED_BYTES = 16 * 1024 * 1024
_ESCAPES = re.compile(r"\\\\|\\u(?i:d[89ab][0-9a-f]{2})\\u(?i:d[c-f][0-9a-f]{2})")


class _Loader(yaml.CBaseLoader):
    """Tells unquoted, untagged scalars from the rest, and interprets nothing."""

    def resolve(self, kind: type, value: str, implicit: Any) -> str:  # noqa: ARG002
        return _PLAIN if kind is yaml.ScalarNode and implicit[0] else "verbatim"


@dataclass(frozen=True)
class Document:
    source: Source
    root: yaml.Node
    value: Any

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
    if source.text.lstrip().startswith(("{", "[")):
        source = Source(source.name, _ESCAPES.sub(_as_yaml_escape, source.text))
    try:
        _refuse_deep_nesting(source)
        for root in yaml.compose_all(source.text, Loader=_Loader):
            value = _Builder(source, text_keys, as_kubectl=as_kubectl).build(root)
            if value is not None:
                yield Document(source, root, value)
    except yaml.MarkedYAMLError as error:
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
        message = f"invalid JSON: {error.msg}"
        raise source.error(line + error.lineno - 1, error.colno, message) from None
    except (ValueError, RecursionError) as error:
        raise source.error(line, 1, f"invalid JSON: {error}") from None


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


def _refuse_deep_nesting(source: Source) -> None:
    # libyaml's composer recurses in C: deep input would crash the process.
    depth = 0
    for event in yaml.parse(source.text, Loader=_Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
            if depth > _MAX_DEPTH:
                line = event.start_mark.line + 1 if event.start_mark else 1
                raise source.error(line, 1, f"nested deeper than {_MAX_DEPTH} levels")
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1


class _Builder:
    def __init__(self, source: Source, text_keys: Collection[str], *, as_kubectl: bool) -> None:
        self._source = source
        self._typed = scalars.as_kubectl if as_kubectl else scalars.as_written
        self._as_kubectl = as_kubectl
        self._text_keys = text_keys
        self._budget = 10_000 + 2 * len(source.text)  # aliases can expand exponentially
        self._bytes_left = _ALIASED_BYTES + len(source.text)

    def build(self, node: yaml.Node, depth: int = 0, *, as_text: bool = False) -> Any:
        self._budget -= 1
        self._bytes_left -= _length(node)
        if min(self._budget, self._bytes_left) < 0 or depth > _MAX_DEPTH:
            raise self._error(node, "YAML aliases expand too far; write the values out")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1, as_text=as_text) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        is_text = node.tag != _PLAIN or (as_text and node.value)
        return node.value if is_text else self._typed(node.value)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> Json:
        own: Json = {}
        merged: Json = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be text")
            if key.value in own:
                raise self._error(key, f"the key {key.value!r} appears twice; remove one")
            if key.value == "<<" and key.tag == _PLAIN:
                merged = self._merge(value, depth) | merged
            else:
                own[self._name(key)] = self._field(key.value, value, depth)
        return merged | own

    def _name(self, key: yaml.ScalarNode) -> str:
        if self._as_kubectl and key.tag == _PLAIN:
            return scalars.key_as_kubectl(key.value)
        return str(key.value)

    def _field(self, key: str, node: yaml.Node, depth: int) -> Any:
        if key not in ("context", "assertions"):
            return self.build(node, depth, as_text=key in self._text_keys)
        # The keys here are parameters and relations, which may be named like our own fields.
        text_keys, self._text_keys = self._text_keys, ()
        value = self.build(node, depth)
        self._text_keys = text_keys
        return value

    def _merge(self, node: yaml.Node, depth: int) -> Json:
        value = self.build(node, depth)
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            raise self._error(node, "<< takes a mapping or a list of mappings")
        return {key: item for part in reversed(parts) for key, item in part.items()}

    def _error(self, node: yaml.Node, message: str) -> Exception:
        place = _place(self._source, node)
        return self._source.error(place.line, place.column, message)


def _length(node: yaml.Node) -> int:
    """Of its own text: a scalar's, or a mapping's keys."""
    if isinstance(node, yaml.MappingNode):
        return sum(len(key.value) for key, _ in node.value)
    return len(node.value)


def _child(node: yaml.Node, step: str | int) -> yaml.Node | None:
    if isinstance(node, yaml.MappingNode):
        return next((value for key, value in node.value if key.value == step), None)
    if isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
        child: yaml.Node = node.value[step]
        return child
    return None


def _place(source: Source, node: yaml.Node) -> Place:
    return Place(source, node.start_mark.line + 1, node.start_mark.column + 1)
