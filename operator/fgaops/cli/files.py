"""Reads the files that a user names."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from fgaops.cli.output import CommandError
from fgaops.language.modelfiles import FindFile
from fgaops.language.source import Source

MAX_FILE_BYTES = 64 * 1024 * 1024
_MANIFEST_SUFFIXES = (".yaml", ".yml", ".json")


def read_source(path: Path) -> Source:
    name = "<stdin>" if str(path) == "-" else str(path)
    return Source.of(name, read_bytes(path))


def read_bytes(path: Path) -> bytes:
    if str(path) == "-":
        content = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
    else:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise CommandError(f"{path} is larger than 64 MiB; split it")
    return content


def beside(path: Path) -> FindFile:
    def find(name: str) -> bytes | None:
        neighbour = path.parent / name
        return read_bytes(neighbour) if neighbour.is_file() else None

    return find


def manifest_files(paths: Sequence[str]) -> Iterator[Path]:
    if not paths:
        raise click.UsageError("name a file or a folder with -f, or - for standard input")
    for path in map(Path, paths):
        if not path.is_dir():
            yield path
            continue
        for found in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in found.relative_to(path).parts)
            if found.suffix.lower() in _MANIFEST_SUFFIXES and found.is_file() and not hidden:
                yield found
