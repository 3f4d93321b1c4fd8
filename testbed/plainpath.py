"""A PATH with no more on it than `make test` may ask of a machine."""

import shutil
from pathlib import Path

from testbed import wheels

_ON_EVERY_LINUX = ("sh", "env", "cat", "diff", "sleep")
_REQUIRED = ("git", "make")


def plain_path(folder: Path) -> str:
    """The programs that PyPI can stand in for are on it, if the system has them."""
    optional = (packaged.name for packaged in (wheels.GO, *wheels.FOR_THE_TESTS))
    for name in (*_ON_EVERY_LINUX, *_REQUIRED, *optional):
        if found := shutil.which(name):
            (folder / name).symlink_to(found)
    return str(folder)
