"""A local Git repository for Argo CD to sync."""

import subprocess
from collections.abc import Mapping
from pathlib import Path

from testbed.processes import clean_environment


class Repository:
    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self.folder = folder
        self.url = folder.as_uri()
        self._git("init", "--initial-branch=main")

    def commit(self, files: Mapping[str, str | None]) -> str:
        """Writes each file, or removes it if its text is None. Returns the commit's ID."""
        for name, text in files.items():
            path = self.folder / name
            if text is None:
                path.unlink()
            else:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text)
        self._git("add", "--all")
        self._git("commit", "--allow-empty", "--message=Change")
        return self._git("rev-parse", "HEAD")

    def _git(self, *arguments: str) -> str:
        author = ("-c", "user.name=testbed", "-c", "user.email=testbed@example.com")
        return subprocess.check_output(
            ["git", "-C", self.folder, *author, *arguments],
            env=clean_environment(self.folder.parent),
            text=True,
        ).strip()
