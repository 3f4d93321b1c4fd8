"""A certificate and its key from PEM text, which never touches a disk on Linux."""

import os
import ssl
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class KeyPairError(ValueError):
    pass


def present(context: ssl.SSLContext, key_pair: str) -> None:
    try:
        with _as_file(key_pair) as path:
            context.load_cert_chain(path, password="")  # or OpenSSL asks on the terminal
    except ssl.SSLError:
        raise KeyPairError(
            "the client certificate and key must be a matching pair, in PEM form, with no password"
        ) from None


@contextmanager
def _as_file(text: str) -> Iterator[Path]:
    """Python reads a key from a path only, and a container may have no writable folder."""
    if sys.platform == "linux":
        with os.fdopen(os.memfd_create("key"), "wb", buffering=0) as memory:
            memory.write(text.encode())
            yield Path(f"/proc/self/fd/{memory.fileno()}")
    else:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "key").write_bytes(text.encode())
            yield Path(folder, "key")
