"""A service that is forked from a process which has done its imports. That saves a second each."""

import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fgaops.cli import main
from testbed.processes import end_with_parent
from testbed.service import Service

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        __name__,
        "fgaops.cli.commands.run",
        "fgaops.cli.commands.gateway",
        "fgaops.runtime.operator",
        "fgaops.language.grammar",
    ]
)


class ForkedService(Service):
    """Its environment comes too late for whatever reads it on import."""

    def _spawn(self) -> Any:
        self.log.touch()
        return _Child(self.command, self._environment, self.log)


class _Child:
    """As much of Popen as the tests use."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str], log: Path) -> None:
        self._process = _CONTEXT.Process(target=_run, args=(command, environment, log), daemon=True)
        self._process.start()
        self.pid = self._process.pid or 0

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (code := self.poll()) is None:
            raise subprocess.TimeoutExpired("fgaops", timeout or 0)
        return code

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


def _run(command: Sequence[str], environment: Mapping[str, str], log: Path) -> None:
    os.setsid()
    end_with_parent(signal.SIGKILL)
    os.chdir(log.parent)
    os.environ.clear()
    os.environ.update(environment)
    with log.open("a") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    sys.argv, sys.orig_argv = [*command], [sys.executable, *command]
    main()
