"""The folder outside the checkout where programs are built or unpacked, once."""

import fcntl
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path


class MissingProgramError(Exception):
    pass


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fgaops-testbed"


def cached(name: str, make: Callable[[Path], None]) -> Path:
    """`make` must create its target in one step, so that an interrupted run leaves nothing."""
    target = cache_folder().absolute() / name
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        with (target.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # test workers start side by side
            if not target.exists():
                make(target)
    return target


def run_with_progress(
    title: str, command: Sequence[str | Path], folder: Path, environment: Mapping[str, str]
) -> None:
    _say(f"{title} ")
    log, started = folder / "build.log", time.monotonic()
    with log.open("w") as output:
        job = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
    try:
        while job.returncode is None:
            try:
                job.wait(10)
            except subprocess.TimeoutExpired:
                _say(".")
    finally:
        job.kill()
        _say(f" {time.monotonic() - started:.0f} s\n")
    if job.returncode != 0:
        raise MissingProgramError(f"That failed; {log} ends with:\n{log.read_text()[-2000:]}")


def _say(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)
