"""Reads the fga CLI's tuple files: CSV, JSON, JSONL and YAML."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

from fgaops.language.documents import JSON_DECODER, read_json, read_yaml_stream
from fgaops.language.invisible import require_visible, trimmed
from fgaops.language.moments import read_moment
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.language.tuplecsv import read_csv_quickly
from fgaops.language.tuples import Condition, ExpiringRow, Key, Row, join_user

TEXT_KEYS = frozenset(("user", "subject", "relation", "object", "resource", "name", "type", "id"))
_SYNONYMS = {"subject": "user", "resource": "object", "expiresat": "expires_at"}
_REQUEST_KEYS = ("deletes", "authorization_model_id", "store_id")
_JSON_GAP = re.compile(r"[\s,]*")

Entries = Iterator[tuple[int, Any]]


def read_tuple_file(source: Source) -> list[Row]:
    """Raises SourceError unless every row can be read. Rows are not checked for sense."""
    reader = _READERS.get(source.name.rpartition(".")[2].lower())
    if reader is None:
        raise source.error(1, 1, f"the file name must end in one of .{', .'.join(_READERS)}")
    if not source.text.strip():
        # A generator that failed must not look like "revoke everything".
        raise source.error(1, 1, "the file is empty; for no tuples write [], or a CSV header")
    return read_entries(source, reader(source))


def read_entries(source: Source, entries: Entries) -> list[Row]:
    rows, mistakes = [], list[Mistake]()
    for line, entry in entries:
        try:
            rows.append(Row(entry, None, line) if type(entry) is Key else _row(entry, line))
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            mistakes.append(source.mistake(line, 1, str(error)))
            if len(mistakes) == 20:
                break
    if mistakes:
        raise SourceError(mistakes)
    return rows


def is_read_answer(value: Any) -> bool:
    """Whether this is what `fga tuple read` prints by default."""
    if not (isinstance(value, dict) and value.keys() <= {"tuples", "continuation_token"}):
        return False
    rows = value.get("tuples")
    return "continuation_token" in value or (
        isinstance(rows, list) and any(map(_is_stored_row, rows[:1]))
    )


def _is_stored_row(entry: Any) -> bool:
    return isinstance(entry, dict) and "key" in entry and entry.keys() <= {"key", "timestamp"}


def _listed(source: Source, value: Any, line: int, complaint: str) -> tuple[list[Any], list[str]]:
    """The entries, and the keys that lead to them."""
    path: list[str] = []
    if is_read_answer(value):
        if value.get("continuation_token"):
            message = "this is only the first part of a store; read all its pages"
            raise source.error(line, 1, message)
        value, path = value.get("tuples") or [], ["tuples"]
    elif isinstance(value, dict) and value.keys() & {"writes", "deletes", "tuple_keys"}:
        value, path = _written_by(source, value, line)
    if not isinstance(value, list):
        raise source.error(line, 1, complaint)
    return value, path


def _written_by(source: Source, request: dict[str, Any], line: int) -> tuple[Any, list[str]]:
    """The body of a Write request, or its part `writes`. An SDK's has a plain list there."""
    deletes = request.get("deletes")
    if deletes.get("tuple_keys") if isinstance(deletes, dict) else deletes:
        raise source.error(line, 1, "only what is to be stored can be declared; remove `deletes`")
    value: Any = request
    path: list[str] = []
    for name, others in (("writes", _REQUEST_KEYS), ("tuple_keys", ("on_duplicate",))):
        if isinstance(value, dict) and name in value:
            if unknown := sorted(value.keys() - {name, *others}):
                raise source.error(line, 1, f"unknown key {unknown[0]!r} beside {name}")
            value, path = value[name], [*path, name]
    return value, path


def _row(entry: Any, line: int) -> Row:
    entry = entry["key"] if _is_stored_row(entry) else entry
    fields = _fields(entry, "a tuple", ("user", "relation", "object"), "condition", "expires_at")
    relation = sys.intern(_text(fields["relation"]))
    key = Key(_entity(fields["object"]), relation, _entity(fields["user"]))
    row = Row(key, _condition(fields.get("condition")), line)
    if (expiry := fields.get("expires_at")) is None or expiry == "":
        return row
    try:
        return ExpiringRow.of(row, read_moment(trimmed(str(expiry))))
    except ValueError as error:
        raise ValueError(f"expires_at: {error}") from None


def _condition(value: Any) -> Condition | None:
    if value is None:
        return None
    fields = _fields(value, "a condition", ("name",), "context")
    if not isinstance(fields.get("context") or {}, dict):
        raise TypeError("a condition's context must be an object of parameters")
    return Condition.of({**fields, "name": _text(fields["name"])})


def _entity(value: Any) -> str:
    if not isinstance(value, dict):
        return _text(value)
    fields = _fields(value, "an entity", ("type", "id"), "relation")
    return join_user(
        _text(fields["type"]), _text(fields["id"]), _text(fields.get("relation") or "")
    )


def _text(value: Any) -> str:
    if isinstance(value, str):
        return require_visible(trimmed(value))
    if type(value) is int:
        return str(value)
    raise TypeError(f"expected text, found {json.dumps(value)[:40]}; put it in quotes")


def _fields(value: Any, what: str, required: tuple[str, ...], *optional: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise TypeError(f"{what} must be an object with {', '.join(required)}")
    if value.keys() == set(required):
        return value
    fields: dict[str, Any] = {}
    for written, item in value.items():
        name = written.strip().lower()
        name = _SYNONYMS.get(name, name)
        # A misspelt `condition` would otherwise grant unconditionally.
        if name not in required and name not in optional:
            known = ", ".join((*required, *optional))
            raise ValueError(f"unknown key {written!r}; {what} has only {known}")
        if name in fields:
            raise ValueError(f"{what} gives its {name} twice")
        fields[name] = item
    if missing := [name for name in required if name not in fields]:
        raise ValueError(f"{what} needs {' and '.join(missing)}")
    return fields


def _json_entries(source: Source) -> Entries:
    text = source.text
    complaint = "expected a list of tuples; one tuple a line is .jsonl"
    entries, path = _listed(source, read_json(source), 1, complaint)
    start = max(0, text.find(f'"{path[0]}"')) if path else 0
    line, counted, position = 1, 0, text.find("[", start) + 1
    for entry in entries:
        gap = _JSON_GAP.match(text, position)
        start = gap.end() if gap else position
        line, counted = line + text.count("\n", counted, start), start
        _, position = JSON_DECODER.raw_decode(text, start)
        yield line, entry


def _jsonl_entries(source: Source) -> Entries:
    for line, text in enumerate(source.text.split("\n"), start=1):
        if text.strip() not in ("", "[]"):
            yield line, read_json(source, text, line)


def _yaml_entries(source: Source) -> Entries:
    documents = list(read_yaml_stream(source, TEXT_KEYS))
    if not documents:
        raise source.error(1, 1, "the file holds no list; for no tuples write []")
    for document in documents:
        line = document.place().line
        entries, root = _listed(source, document.value, line, "expected a list of tuples")
        for index, entry in enumerate(entries):
            yield document.place([*root, index]).line, entry


_READERS: dict[str, Callable[[Source], Entries]] = {
    "csv": read_csv_quickly,
    "tsv": read_csv_quickly,
    "json": _json_entries,
    "jsonl": _jsonl_entries,
    "yaml": _yaml_entries,
    "yml": _yaml_entries,
}
