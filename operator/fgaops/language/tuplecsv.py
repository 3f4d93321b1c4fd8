"""The fga CLI's CSV, as spreadsheets save it."""

import csv
import io
import re
import sys
from collections.abc import Callable, Container, Iterator
from operator import itemgetter

from fgaops.language.documents import Json, read_json
from fgaops.language.invisible import trimmed
from fgaops.language.keyentry import KeyEntry
from fgaops.language.source import Source
from fgaops.language.tuples import Key, as_json, join_user

_IN_PARTS = ("user_type", "user_id", "relation", "object_type", "object_id")
_WHOLE = ("user", "relation", "object")
_CONDITION = ("condition_name", "condition_context")
_EXPIRY = "expires_at"
_COLUMNS = {
    name.replace("_", ""): name
    for name in (*_IN_PARTS, "user_relation", *_CONDITION, _EXPIRY, *_WHOLE)
}
# Any other unknown column is refused: it may be a misspelt condition or expiry.
_REMARKS = re.compile(r"(comment|description|note|remark)s?", re.IGNORECASE)
_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 10
# What a spreadsheet leaves of a long numeric ID; its digits are lost for good.
_ROUNDED_NUMBER = re.compile(r"(?:^|:)(\d(?:[.,]\d+[Ee]\+?|[Ee]\+)\d{2,3})(?:$|#)")
_TEXT_FORMULA = re.compile(r'="(.*)"')  # how an export keeps a spreadsheet from rounding
_ENTITY = re.compile(r"[^\s:]*[^\s:\d][^\s:]*:\S+")  # not a time of day
_MAY_BE_ODD = re.compile(r"[\n+]|[.,]\d")
_UNDECODED = "\ufffd"


def read_csv(source: Source) -> Iterator[tuple[int, Json]]:
    """Each row's first line, and its fields as in a JSON file."""
    for line, entry in read_csv_quickly(source):
        yield line, KeyEntry(as_json(entry)) if isinstance(entry, Key) else entry


def read_csv_quickly(source: Source) -> Iterator[tuple[int, Json | Key]]:
    """As read_csv, but a row that has nothing else is given as its Key."""
    skipped, separator = _find_header(source)
    rows = _rows(source, skipped, separator)
    header_line, header = next(rows)
    columns = _columns(source, header_line, header)
    remarks = [index for index, title in enumerate(header) if _REMARKS.fullmatch(title)]
    width, required = max(*columns.values(), *remarks) + 1, _required(columns)
    least = max(index for name, index in columns.items() if name != "condition_context") + 1
    unnamed = [index for index in range(width) if not header[index]]
    plain_key = _plain_keys(columns, width) if source.text.isascii() else None
    for line, cells in rows:
        if cells == header:  # files joined end to end
            continue
        if plain_key and (key := plain_key(cells)):
            yield line, key
            continue
        # A row cut short of its condition, context or expiry would otherwise grant too much.
        if len(cells) < least or _lacks_its_context(cells, columns):
            raise source.error(line, 1, f"{len(cells)} cells, but the header has {width}")
        cells.extend([""] * (width - len(cells)))
        if any(cells[width:]) or (unnamed and any(cells[index] for index in unnamed)):
            raise source.error(line, 1, "a cell has no column; quote cells that hold a separator")
        for index in remarks:  # an unclosed quote there would swallow the rows below
            below = cells[index].split("\n")[1:]
            if any(_is_a_row(text.split(separator), required) for text in below):
                raise source.error(line, 1, "a remark runs over rows below it; close its quote")
        yield line, _entry(source, line, {name: cells[index] for name, index in columns.items()})


def _plain_keys(columns: dict[str, int], width: int) -> Callable[[list[str]], Key | None]:
    """A shortcut for the usual row: whole, with nothing but a key, and nothing to look into."""
    required = _required(columns)
    parts = itemgetter(*(columns[name] for name in required))
    blanks = width - len(required)

    def key_of(cells: list[str]) -> Key | None:
        if len(cells) != width or cells.count("") != blanks or "" in (found := parts(cells)):
            return None
        if required is _WHOLE:
            user, relation, target = found
        else:
            user, relation, target = f"{found[0]}:{found[1]}", found[2], f"{found[3]}:{found[4]}"
        return (
            None
            if _MAY_BE_ODD.search(user + relation + target)
            else Key(target, sys.intern(relation), user)
        )

    return key_of


def _required(columns: Container[str]) -> tuple[str, ...]:
    return _WHOLE if "user" in columns or "object" in columns else _IN_PARTS


def _lacks_its_context(cells: list[str], columns: dict[str, int]) -> bool:
    is_cut = columns.get("condition_context", 0) >= len(cells)
    return is_cut and "condition_name" in columns and bool(cells[columns["condition_name"]])


def _is_a_row(cells: list[str], required: tuple[str, ...]) -> bool:
    has_ids = sum(bool(_ENTITY.fullmatch(cell.strip(' "'))) for cell in cells) >= 2
    words = sum(len(cell.split()) == 1 for cell in cells)
    return words >= len(required) and (has_ids or required is _IN_PARTS)


def _rows(source: Source, skipped: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The header and the rows below it that are not blank, each with its first line."""
    body = io.StringIO(source.text.split("\n", skipped)[-1])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    line, trim = skipped + 1, str.strip if source.text.isascii() else trimmed
    has_formulas = '="' in source.text
    try:
        for row in reader:
            cells = list(map(trim, row))
            if has_formulas:
                cells = [found[1] if (found := _TEXT_FORMULA.fullmatch(c)) else c for c in cells]
            if any(cells):
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise source.error(line, 1, f"invalid CSV: {error}") from None


def _find_header(source: Source) -> tuple[int, str]:
    """Pass over a title or a `sep=` line, but never over something that may be a tuple."""
    lines = source.text.split("\n", _LINES_ABOVE_HEADER)[:_LINES_ABOVE_HEADER]
    for index, text in enumerate(lines):
        separator = max(_SEPARATORS, key=text.count)
        cells = [cell.strip(' "') for cell in text.split(separator)]
        is_header = sum(_column_of(cell) is not None for cell in cells) >= len(_WHOLE)
        if is_header or _is_a_row(cells, _WHOLE) or _is_a_row(cells, _IN_PARTS):
            return index, separator
    raise source.error(1, 1, f"no header found; it must name {', '.join(_IN_PARTS)}")


def _column_of(title: str) -> str | None:
    return _COLUMNS.get(re.sub(r"[\s_-]", "", trimmed(title).lower()))


def _columns(source: Source, line: int, header: list[str]) -> dict[str, int]:
    """Without those of remarks."""
    columns: dict[str, int] = {}
    for index, title in enumerate(header):
        if not title or _REMARKS.fullmatch(title):
            continue
        if (name := _column_of(title)) is None:
            known = ", ".join(_COLUMNS.values())
            raise source.error(line, 1, f"unknown column {title!r}; the header may name {known}")
        if columns.setdefault(name, index) != index:
            raise source.error(line, 1, f"the column {name} appears twice")
    required = _required(columns)
    if required is _WHOLE and (parts := columns.keys() - {*_WHOLE, *_CONDITION, _EXPIRY}):
        message = f"give user and object whole or in parts, not both; remove {min(parts)}"
        raise source.error(line, 1, message)
    if missing := [name for name in required if name not in columns]:
        raise source.error(line, 1, f"the header lacks {', '.join(missing)}")
    return columns


def _entry(source: Source, line: int, cells: dict[str, str]) -> Json:
    for column, cell in cells.items():
        if "\n" in cell and column != "condition_context":
            raise source.error(line, 1, f"{column} runs over several lines; close its quote")
        if _UNDECODED in cell:  # a code page is not guessed: it could grant to a wrong ID
            raise source.error(line, 1, f"{column} is not readable; save the file as UTF-8")
        if column not in _CONDITION and (found := _ROUNDED_NUMBER.search(cell)):
            message = f"a spreadsheet rounded {column} to {found[1]}; format it as text"
            raise source.error(line, 1, message)
    entry: Json = {"relation": cells["relation"]}
    if "user" in cells:
        entry["user"], entry["object"] = cells["user"], cells["object"]
    else:
        entry["user"] = join_user(cells["user_type"], cells["user_id"], cells.get("user_relation"))
        entry["object"] = f"{cells['object_type']}:{cells['object_id']}"
    if expiry := cells.get(_EXPIRY):
        entry[_EXPIRY] = expiry
    name, context = cells.get("condition_name"), cells.get("condition_context")
    if context and not name:
        raise source.error(line, 1, "condition_context needs a condition_name")
    if name:
        entry["condition"] = {"name": name, "context": read_json(source, context or "{}", line)}
    return entry
