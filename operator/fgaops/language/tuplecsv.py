"""The fga CLI's CSV, as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator

from fgaops.language.documents import Json, read_json
from fgaops.language.source import Source
from fgaops.language.tuples import join_user

_REQUIRED = ("user_type", "user_id", "relation", "object_type", "object_id")
_OPTIONAL = ("user_relation", "condition_name", "condition_context")
_COLUMNS = {name.replace("_", ""): name for name in (*_REQUIRED, *_OPTIONAL)}
# Any other unknown column is refused: it may be a misspelt condition, or an expiry date.
_REMARKS = re.compile(r"(comment|description|note|remark)s?", re.IGNORECASE)
_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 10
# What a spreadsheet leaves of a long numeric ID; its digits are lost for good.
_ROUNDED_NUMBER = re.compile(r"\d[.,]\d+E\+\d\d")


def read_csv(source: Source) -> Iterator[tuple[int, Json]]:
    rows = _rows(source)
    header_line, header = next(rows)
    columns = _columns(source, header_line, header)
    width = max(columns.values()) + 1
    least = max(columns[name] for name in (*_REQUIRED, "condition_name") if name in columns) + 1
    unnamed = [index for index in range(width) if index not in columns.values()]
    for line, cells in rows:
        if cells == header:  # files joined end to end
            continue
        # A row cut short of its condition would otherwise grant unconditionally.
        if len(cells) < least:
            raise source.error(line, 1, f"{len(cells)} cells, but the header has {width}")
        cells.extend([""] * (width - len(cells)))
        if any(cells[width:]) or (unnamed and any(cells[index] for index in unnamed)):
            raise source.error(line, 1, "a cell has no column; quote cells that hold a separator")
        yield line, _entry(source, line, {name: cells[index] for name, index in columns.items()})


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    """The header and the rows below it that are not blank, each with its first line."""
    skipped, separator = _find_header(source)
    body = io.StringIO(source.text.split("\n", skipped)[-1])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            cells = list(map(str.strip, row))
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
        cells = [cell for cell in text.split(separator) if cell.strip(' "')]
        if len(cells) > 2:
            return index, separator
    raise source.error(1, 1, f"no header found; it must name {', '.join(_REQUIRED)}")


def _columns(source: Source, line: int, header: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, title in enumerate(header):
        if not title:
            continue
        name = _COLUMNS.get(re.sub(r"[\s_-]", "", title.lower()))
        if _REMARKS.fullmatch(title):
            name = f"remarks {index}"
        if name is None:
            known = ", ".join(_COLUMNS.values())
            raise source.error(line, 1, f"unknown column {title!r}; the header may name {known}")
        if columns.setdefault(name, index) != index:
            raise source.error(line, 1, f"the column {name} appears twice")
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise source.error(line, 1, f"the header lacks {', '.join(missing)}")
    return columns


def _entry(source: Source, line: int, cells: dict[str, str]) -> Json:
    for column, cell in cells.items():
        # In remarks too: an unclosed quote there would swallow the rows below.
        if "\n" in cell and column != "condition_context":
            raise source.error(line, 1, f"{column} runs over several lines; close its quote")
    for column in ("user_id", "object_id"):
        if "+" in cells[column] and _ROUNDED_NUMBER.fullmatch(cells[column]):
            message = f"a spreadsheet rounded {column} to {cells[column]}; format it as text"
            raise source.error(line, 1, message)
    entry: Json = {
        "user": join_user(cells["user_type"], cells["user_id"], cells.get("user_relation")),
        "relation": cells["relation"],
        "object": f"{cells['object_type']}:{cells['object_id']}",
    }
    name, context = cells.get("condition_name"), cells.get("condition_context")
    if context and not name:
        raise source.error(line, 1, "condition_context needs a condition_name")
    if name:
        entry["condition"] = {"name": name, "context": read_json(source, context or "{}", line)}
    return entry
