"""From YAML's events to values. No tree is built, which would take most of the time."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import yaml

from fgaops.language import scalars
from fgaops.language.source import Source, SourceError

_MAX_DEPTH = 64  # also keeps libyaml's composer, which recurses in C, from crashing
_ALIASED_BYTES = 16 * 1024 * 1024
_MAY_ALIAS = re.compile(r"[&*][-\w]")
_ENDS = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


class Builder:
    def __init__(self, source: Source, text_keys: Collection[str], *, as_kubectl: bool) -> None:
        self._source = source
        self._typed = scalars.as_kubectl if as_kubectl else scalars.as_written
        self._name = scalars.key_as_kubectl if as_kubectl else str
        self._text_keys = text_keys
        events: Iterator[Any] = iter(yaml.CBaseLoader(source.text).get_event, None)
        may_alias = _MAY_ALIAS.search(source.text)
        self._events = self._without_aliases(events) if may_alias else events

    def documents(self) -> list[Any]:
        starts = (event for event in self._events if type(event) is yaml.DocumentStartEvent)
        return [self._value(next(self._events), 0) for _ in starts]

    def _value(self, event: Any, depth: int, *, as_text: bool = False) -> Any:
        if type(event) is yaml.ScalarEvent:
            is_text = not event.implicit[0] or (as_text and event.value)
            return event.value if is_text else self._typed(event.value)
        if depth >= _MAX_DEPTH:
            raise self._error(event, f"nested deeper than {_MAX_DEPTH} levels")
        if type(event) is yaml.MappingStartEvent:
            return self._mapping(depth + 1)
        items = []
        while type(item := next(self._events)) is not yaml.SequenceEndEvent:
            items.append(self._value(item, depth + 1, as_text=as_text))
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while type(key := next(self._events)) is yaml.ScalarEvent:
            name, event = (
                self._name(key.value) if key.implicit[0] else key.value,
                next(self._events),
            )
            if name in own:
                raise self._error(key, f"the key {key.value!r} appears twice; remove one")
            if name == "<<" and key.implicit[0]:
                merged = self._merge(event, depth) | merged
            elif name in ("context", "assertions"):
                # Its keys are parameters and relations, which may be named like our own fields.
                text_keys, self._text_keys = self._text_keys, ()
                own[name], self._text_keys = self._value(event, depth), text_keys
            else:
                own[name] = self._value(event, depth, as_text=name in self._text_keys)
        if type(key) is not yaml.MappingEndEvent:
            raise self._error(key, "a key must be text")
        return merged | own if merged else own

    def _merge(self, event: Any, depth: int) -> dict[str, Any]:
        value = self._value(event, depth)
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            raise self._error(event, "<< takes a mapping or a list of mappings")
        return {key: item for part in reversed(parts) for key, item in part.items()}

    def _without_aliases(self, events: Iterator[Any]) -> Iterator[Any]:
        """Replays what each one names. They can expand exponentially, so that is counted."""
        events_left, bytes_left = 10_000 + 2 * len(self._source.text), _ALIASED_BYTES
        anchors = _Anchors()
        for event in events:
            parts = [event]
            if type(event) is yaml.AliasEvent:
                if (parts := anchors.named(event.anchor or "")) == []:
                    raise self._error(event, "invalid YAML: found undefined alias")
                events_left -= len(parts)
                bytes_left -= sum(len(getattr(part, "value", "")) for part in parts)
                if min(events_left, bytes_left) < 0:
                    raise self._error(event, "YAML aliases expand too far; write the values out")
            if not anchors.note(event, parts):
                raise self._error(event, "invalid YAML: an anchor is defined twice")
            yield from parts

    def _error(self, event: Any, message: str) -> SourceError:
        return self._source.error(event.start_mark.line + 1, event.start_mark.column + 1, message)


class _Anchors:
    """The events of each anchored node of one document."""

    def __init__(self) -> None:
        self._log: list[Any] = []
        self._spans: dict[str, slice] = {}
        self._open: list[tuple[str | None, int]] = []
        self._recording = 0

    def named(self, anchor: str) -> list[Any]:
        return self._log[self._spans.get(anchor, slice(0))]

    def note(self, event: Any, parts: list[Any]) -> bool:
        """False for a second anchor of one name."""
        if type(event) is yaml.DocumentStartEvent:
            self._log, self._spans = [], {}
        elif isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent):
            if event.anchor in self._spans:
                return False
            self._open.append((event.anchor, len(self._log)))
            if event.anchor:
                self._spans[event.anchor] = slice(0)  # so that it cannot hold itself
                self._recording += 1
        if self._recording:
            self._log += parts
        if isinstance(event, (yaml.ScalarEvent, *_ENDS)):
            anchor, start = self._open.pop()
            if anchor:
                self._spans[anchor] = slice(start, len(self._log))
                self._recording -= 1
        return True
