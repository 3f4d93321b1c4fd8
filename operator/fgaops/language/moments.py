"""Times as people write them. One that could mean two moments is refused."""

import re
from contextlib import suppress
from datetime import UTC, datetime

EXAMPLE = "2027-01-31T18:00:00Z"
RFC_3339 = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]([01]\d|2[0-3]):[0-5]\d)$"

_DATE, _TIME = r"\d{4}-\d\d-\d\d", r"[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?"
_ZONED = re.compile(rf"({_DATE}{_TIME}) ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)")
_LATEST = datetime(9999, 12, 31, tzinfo=UTC).timestamp()


def read_moment(text: str) -> float:
    """In seconds since the epoch. Raises ValueError with the cure."""
    written = text.upper()
    if found := _ZONED.fullmatch(written):
        with suppress(ValueError):
            zone = "Z" if found[2].isalpha() else found[2]
            return max(0, min(datetime.fromisoformat(found[1] + zone).timestamp(), _LATEST))
    if re.fullmatch(f"{_DATE}({_TIME})?", written):
        fault = "has no time zone"
    elif re.match(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d+([.,]\d+)?$", written) and not found:
        fault = "is ambiguous, as a spreadsheet's dates are"
    else:
        fault = "is no time"
    raise ValueError(f"{text[:40]!r} {fault}; write it as {EXAMPLE}")


def as_text(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat().replace("+00:00", "Z")
