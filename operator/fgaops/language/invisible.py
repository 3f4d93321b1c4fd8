"""Characters that come along when an ID is copied, and that nobody sees."""

import re

_INVISIBLE = "\u00ad\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff"
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and in emoji, but never beside ASCII
_PADDING = re.compile(rf"[\s{_INVISIBLE}]*")
_INSIDE = re.compile(rf"[{_INVISIBLE}]|(?<![^\0-\x7f])[{_JOINERS}]")


def trimmed(text: str) -> str:
    if text.isascii():
        return text.strip()
    start, end = (len(_padding_of(side)) for side in (text, text[::-1]))
    return text[start : len(text) - end]


def require_visible(text: str) -> str:
    if not text.isascii() and (found := _INSIDE.search(text)):
        raise ValueError(f"{text[:80]!a} holds the invisible U+{ord(found[0]):04X}; remove it")
    return text


def _padding_of(text: str) -> str:
    found = _PADDING.match(text)
    return found[0] if found else ""
