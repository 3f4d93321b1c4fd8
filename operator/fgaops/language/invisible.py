"""Characters that come along when an ID is copied, and that nobody sees."""

import re

_INVISIBLE = (
    "\u00ad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180e\u200b\u200e\u200f\u202a-\u202e"
    "\u2060-\u206f\u3164\ufeff\uffa0\ufff9-\ufffb"
)
# These are part of the spelling in Persian and in emoji, but never after a Latin letter.
_JOINERS = "\u200c\u200d\ufe00-\ufe0f\U000e0000-\U000e01ef"
_PADDING = re.compile(rf"[\s{_INVISIBLE}]*")
_INSIDE = re.compile(rf"[{_INVISIBLE}]|(?<![^\0-\xa8\xc0-\u024f])[{_JOINERS}](?!\u20e3)")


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
