"""Makes SIGTERM end the process in a container, as it does anywhere else."""

import os
import signal
import sys


def obey_sigterm() -> None:
    """Holds until a service has something to hand over, and sets a handler of its own."""
    if os.getpid() == 1:  # which the kernel spares a signal's default action
        signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
    if sys.platform != "win32":  # the image blocks it while Python starts
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
