"""Fails if a program that was written against a release could not make the same calls today."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import griffe

from tools.releases import ROOT, NoHistoryError, releases, unpack

_PACKAGES = ("language", "resources", "openfga")


def breaks(old_root: Path, new_root: Path) -> Iterator[str]:
    old, new = _load(old_root), _load(new_root)
    for package in _PACKAGES:
        for found in griffe.find_breaking_changes(old[package], new[package]):
            if not _is_only_respelled(found):
                yield f"{found.obj.path}: {found.kind.value}: {found.old_value}"
    if "main" not in new["cli"].members:
        yield "fgaops.cli.main: it is gone"


def _is_only_respelled(found: griffe.Breakage) -> bool:
    """griffe compares defaults as text, so a constant differs from its own value."""
    if found.kind is not griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT:
        return False
    return _default_of(found.old_value) == _default_of(found.new_value)


def _default_of(parameter: griffe.Parameter) -> str:
    text = str(parameter.default)
    constant = parameter.function and parameter.function.module.attributes.get(text)
    return str(constant.value) if constant else text


def _load(root: Path) -> griffe.Object | griffe.Alias:
    return griffe.load("fgaops", search_paths=[root / "operator"], allow_inspection=False)


def main() -> int:
    found = []
    for release in releases():
        with tempfile.TemporaryDirectory() as folder:
            old = unpack(release, Path(folder), "operator")
            found += [f"since {release}: {words}" for words in breaks(old, ROOT)]
    print(*found or ["The public API of every release still stands."], sep="\n")
    return int(bool(found))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except NoHistoryError as error:
        sys.exit(str(error))
