"""What an unquoted word in YAML stands for."""

import json
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any


def _spellings(value: bool | None, *words: str) -> dict[str, bool | None]:
    return {form: value for word in words for form in (word, word.title(), word.upper())}


_WORDS = _spellings(True, "true") | _spellings(False, "false") | _spellings(None, "", "~", "null")
_OLD_WORDS = _WORDS | _spellings(True, "y", "yes", "on") | _spellings(False, "n", "no", "off")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,300})(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_OLD_INTEGER = re.compile(r"(?i)[-+]?(0[xob][\da-f]{1,16}|[1-9]\d{0,18}|(?P<octal>0[0-7]{0,21}))")
_OLD_FLOAT = re.compile(r"[-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?", re.ASCII)


def as_written(word: str) -> Any:
    """Only JSON's spellings have a type, so 007, 1:30, no and 2024-01-15 stay text."""
    if word in _WORDS:
        return _WORDS[word]
    return json.loads(word) if _NUMBER.fullmatch(word) else word


def as_kubectl(word: str) -> Any:
    """YAML 1.1 as Go reads it: no is false, 010 is 8, and 12e3 is a number."""
    if word in _OLD_WORDS:
        return _OLD_WORDS[word]
    if word[0] not in "+-.0123456789":
        return word
    digits = word if word[0] == "." else word.replace("_", "")
    if word.isascii() and (integer := _OLD_INTEGER.fullmatch(digits)):
        with suppress(ValueError):
            return int(digits, 8 if integer["octal"] else 0)
    if _OLD_FLOAT.fullmatch(digits) and abs(number := float(digits)) != float("inf"):
        return number
    return word


@lru_cache(maxsize=256)
def key_as_kubectl(word: str) -> str:
    """A key is typed like a value, and then spelt anew: y becomes "true", and 010 becomes "8"."""
    value = as_kubectl(word)
    return json.dumps(value) if isinstance(value, int) else word
