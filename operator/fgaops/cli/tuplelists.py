"""Writes tuples as they come, in the forms that the fga CLI reads."""

import csv
import json
import sys
from collections.abc import AsyncIterator

from fgaops.cli.output import printable
from fgaops.language.tuples import Condition, Key, as_json, describe, split_user
from fgaops.openfga.store import Page

FORMS = ("text", "json", "jsonl", "csv")
_COLUMNS = (
    *("user_type", "user_id", "user_relation", "relation", "object_type", "object_id"),
    *("condition_name", "condition_context"),
)


async def echo_tuples(pages: AsyncIterator[Page], form: str) -> int:
    """Returns how many. A JSON list that an error cuts short is not valid, so nobody acts on it."""
    count, table = 0, csv.writer(sys.stdout, lineterminator="\n")
    if form == "csv":
        table.writerow(_COLUMNS)
    async for page in pages:
        for key, condition in page.items():
            if form == "csv":
                table.writerow(_cells(key, condition))
            elif form == "text":
                sys.stdout.write(printable(describe(key, condition)) + "\n")
            else:
                line = json.dumps(as_json(key, condition), ensure_ascii=False)
                sys.stdout.write(
                    f"{line}\n" if form == "jsonl" else f"{'[,'[bool(count)]}\n  {line}"
                )
            count += 1
        sys.stdout.flush()
    if form == "json":
        sys.stdout.write("\n]\n" if count else "[]\n")
    return count


def _cells(key: Key, condition: Condition | None) -> list[str]:
    """No cell is escaped for a spreadsheet: fga would then delete another tuple, or none."""
    return [
        *split_user(key.user),
        key.relation,
        *key.object.split(":", 1),
        *(condition or ("", "")),
    ]
