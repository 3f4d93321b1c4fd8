"""A request's path as segments, if all servers read it alike."""

import re
from urllib.parse import unquote_to_bytes

_BAD_IN_PATH = re.compile(r"%(?![0-9A-Fa-f]{2})")
_BAD_IN_SEGMENT = re.compile(r"[/\\\x00-\x1f\x7f-\x9f]|^\.\.?(;|$)")


class UnsafePathError(ValueError):
    """Servers disagree on which file this path means."""


def segments_of(uri: str) -> list[str]:
    """Decoded once. The last is empty if the path ends in a slash."""
    path = uri.partition("?")[0]
    if not path.startswith("/") or "//" in path or "#" in uri or _BAD_IN_PATH.search(path):
        raise UnsafePathError("the path is not a plain, absolute one")
    try:
        raw = path.encode(errors="surrogateescape").split(b"/")[1:]
        segments = [unquote_to_bytes(segment).decode() for segment in raw]
    except UnicodeError:
        raise UnsafePathError("the path is not UTF-8") from None
    if any(map(_BAD_IN_SEGMENT.search, segments)):
        raise UnsafePathError(
            "the path holds a dot segment, an encoded slash or a control character"
        )
    return segments
