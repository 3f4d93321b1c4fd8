"""Child processes that never outlive the one that started them."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_PORTS = range(12000, 32000)  # below the range that outgoing connections draw from
_ports_given = 0


class Process:
    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        *,
        environment: Mapping[str, str] | None = None,
        user: str | None = None,
        stop_signal: signal.Signals = signal.SIGKILL,
    ) -> None:
        self.log = log
        self.command = [str(part) for part in command]
        self._environment = clean_environment(log.parent) | dict(environment or {})
        self._user = user
        self._stop_signal = stop_signal
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self.popen = self._spawn()

    def stop(self) -> None:
        self.popen.send_signal(self._stop_signal)
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(10)
        self.popen.kill()
        self.popen.wait()

    def wait_until(self, is_ready: Callable[[], object], timeout: float = 120) -> None:
        def probe() -> object:
            if self.popen.poll() is not None:
                raise RuntimeError(f"{self.command[0]} has exited:\n{self.log.read_text()[-3000:]}")
            return is_ready()

        wait_for(probe, timeout, f"{self.command[0]} to start")

    def _spawn(self) -> subprocess.Popen[bytes]:
        with self.log.open("a") as output:
            return subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=self._environment,
                cwd=self.log.parent,
                user=self._user,
                start_new_session=True,  # Ctrl-C reaches us alone, and we stop them in order
                preexec_fn=partial(end_with_parent, self._stop_signal),  # noqa: PLW1509
            )


def end_with_parent(stop_signal: signal.Signals) -> None:
    if _LIBC:
        _LIBC.prctl(_PR_SET_PDEATHSIG, stop_signal)


def clean_environment(home: Path) -> dict[str, str]:
    """Without the user's kubeconfig, proxies, or settings for the programs under test."""
    names = ("PATH", "LANG", "GOGC", "GOMAXPROCS")
    kept = {name: os.environ[name] for name in names if name in os.environ}
    return kept | {"HOME": str(home), "TMPDIR": str(home), "KUBECONFIG": str(home / "kubeconfig")}


def free_port() -> int:
    """Each process walks its own stretch of ports, so that parallel testbeds do not collide."""
    global _ports_given  # noqa: PLW0603
    while True:
        _ports_given += 1
        port = _PORTS[(os.getpid() * 997 + _ports_given) % len(_PORTS)]
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_for(
    probe: Callable[[], T], timeout: float = 30, what: str = "a condition", pause: float = 0.4
) -> T:
    """Probes would cost more than what they wait for, so they slow down, up to `pause`."""
    started = time.monotonic()
    while not (result := probe()):
        if (waited := time.monotonic() - started) > timeout:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(min(0.05 + waited / 8, pause))
    return result


def exit_on_termination() -> None:
    """Make SIGTERM and SIGHUP unwind the stack, as Ctrl-C does."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(143))
