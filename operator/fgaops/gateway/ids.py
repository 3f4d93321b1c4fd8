"""From an ID as its owner writes it to the ID in a tuple. Two different ones never meet."""

import re

_UNFIT = re.compile(r"[% :#]|^\*$")
_COLON = re.compile(r":|%(?=(25)*3A)")
_ENCODED_COLON = re.compile(r"%3A|%25(?=(25)*3A)")


def as_id(text: str) -> str:
    """Percent-encode what OpenFGA forbids or gives a meaning to, and the percent sign itself."""
    return _UNFIT.sub(_encoded, text)


def without_colons(text: str) -> str:
    """As `as_id`, but only as far as colons need it: callers may have encoded the rest."""
    return _COLON.sub(_encoded, text)


def with_colons(stored: str) -> str:
    return _ENCODED_COLON.sub(lambda match: ":" if match[0] == "%3A" else "%", stored)


def _encoded(match: re.Match[str]) -> str:
    return f"%{ord(match[0]):02X}"
