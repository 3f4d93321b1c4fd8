"""Text as people save it, and errors that point into it."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXCERPT_WIDTH = 120


@dataclass(frozen=True, slots=True)
class Mistake:
    """One thing wrong with a file. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    message: str
    excerpt: str = ""

    def without_excerpt(self) -> Self:
        return replace(self, excerpt="")

    def __str__(self) -> str:
        heading = f"{self.file}:{self.line}:{self.column}: {self.message}"
        return f"{heading}\n    {self.excerpt}" if self.excerpt else heading


class SourceError(ValueError):
    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = tuple(mistakes)
        super().__init__("\n".join(map(str, self.mistakes)))


@dataclass(frozen=True, slots=True)
class Source:
    """A named text with Unix line ends and no byte-order mark."""

    name: str
    text: str

    @classmethod
    def of(cls, name: str, content: str | bytes) -> Self:
        text = content if isinstance(content, str) else _decode(name, content)
        return cls(name, text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))

    def mistake(self, line: int, column: int, message: str) -> Mistake:
        lines = lines_of(self.text)
        offending = lines[line - 1] if line <= len(lines) else ""
        start = max(0, column - _EXCERPT_WIDTH + 20)
        excerpt = offending[start : start + _EXCERPT_WIDTH].strip()
        return Mistake(self.name, line, column, message, excerpt)

    def error(self, line: int, column: int, message: str) -> SourceError:
        return SourceError([self.mistake(line, column, message)])


@dataclass(frozen=True, slots=True)
class Place:
    source: Source
    line: int = 1
    column: int = 1

    def mistake(self, message: str) -> Mistake:
        return self.source.mistake(self.line, self.column, message)


@lru_cache(maxsize=2)
def lines_of(text: str) -> list[str]:
    """Cached, or a file with a mistake on every line would take quadratic time."""
    return text.split("\n")


def _decode(name: str, content: bytes) -> str:
    encoding = _encoding_of(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and name.lower().endswith((".csv", ".tsv")):
            # The reader bears that in remarks alone.
            return content.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace")
        before = content[: error.start].decode(encoding, "replace").split("\n")
        # A legacy code page is not guessed: a wrong guess would grant to a wrong ID.
        message = f"byte 0x{content[error.start]:02x} is not {encoding}; save the file as UTF-8"
        raise SourceError([Mistake(name, len(before), len(before[-1]) + 1, message)]) from None


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Every format here starts in ASCII, so a zero byte gives unmarked UTF-16 away.
    if content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if content[:1] == b"\0" else "utf-8"
