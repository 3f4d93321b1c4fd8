"""The past releases, as Git has them."""

import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
_UNTAGGED = ("0b79b80", "a5f1370")


class NoHistoryError(Exception):
    pass


def releases() -> list[str]:
    """The oldest first."""
    tags = (
        git("tag", "--list", "v[0-9]*", "--merged=HEAD", "--sort=version:refname").decode().split()
    )
    for commit in _UNTAGGED:
        git("cat-file", "-e", commit)
    return [*_UNTAGGED, *tags]


def unpack(release: str, folder: Path, *paths: str) -> Path:
    with tarfile.open(fileobj=io.BytesIO(git("archive", release, *paths))) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # since Python 3.11.4
        archive.extractall(folder)
    return folder


def git(*arguments: str) -> bytes:
    # `make test-ship` runs as root, in a checkout that is someone else's.
    command = ["git", "-c", f"safe.directory={ROOT}", "-C", str(ROOT), *arguments]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode != 0:
        cause = done.stderr.decode().strip()
        raise NoHistoryError(
            f"this needs the whole Git history; run git fetch --unshallow ({cause})"
        )
    return done.stdout
