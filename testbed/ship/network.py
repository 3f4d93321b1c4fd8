"""A network with nothing but loopback: pods and Argo CD bind fixed ports on every address."""

import ctypes
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.programs import installed

_CLONE_NEWNET = 0x40000000
_LIBC = ctypes.CDLL(None, use_errno=True)


@contextmanager
def private_network() -> Iterator[None]:
    """Holds for this thread, and for the threads and processes that it starts."""
    with Path("/proc/thread-self/ns/net").open() as former:
        _check(_LIBC.unshare(_CLONE_NEWNET))
        try:
            subprocess.run([installed("ip"), "link", "set", "lo", "up"], check=True)
            yield
        finally:
            _check(_LIBC.setns(former.fileno(), _CLONE_NEWNET))


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
