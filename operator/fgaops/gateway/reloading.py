"""Follows the configuration and the certificate on disk. What is bad leaves the old in use."""

import asyncio
import logging
import signal
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from prometheus_client import Gauge

from fgaops.language.source import SourceError

log = logging.getLogger(__name__)

_FAILED = Gauge("fgaops_gateway_reload_failed", "1 while a changed file is not in use.")
_POLL_SECONDS = 0.5


class Reloadable(NamedTuple):
    files: Sequence[Path]
    load: Callable[[], None]
    loaded: Sequence[bytes | None] = ()
    """The files' content before they were first read, if that is known."""


def contents_of(files: Sequence[Path]) -> list[bytes | None]:
    def read(file: Path) -> bytes | None:
        with suppress(OSError):
            return file.read_bytes()
        return None

    return list(map(read, files))


async def keep_loaded(parts: Sequence[Reloadable]) -> None:
    hangup, failed = asyncio.Event(), set[int]()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    loaded = [list(part.loaded) or contents_of(part.files) for part in parts]
    seen = list(loaded)
    while True:
        with suppress(TimeoutError):
            await asyncio.wait_for(hangup.wait(), _POLL_SECONDS)
        is_asked = hangup.is_set()
        hangup.clear()
        for index, part in enumerate(parts):
            before, seen[index] = seen[index], contents_of(part.files)
            # A file that is still being written may be valid, and say too little.
            if is_asked or seen[index] == before != loaded[index]:
                loaded[index] = seen[index]
                (failed.discard if _load(part) else failed.add)(index)
        _FAILED.set(bool(failed))


def _load(part: Reloadable) -> bool:
    try:
        part.load()
    except (SourceError, OSError, ValueError) as error:
        log.error("Keeping what was loaded from %s: %s", part.files[0], error)
        return False
    log.info("Reloaded %s", part.files[0])
    return True


class Certificate:
    def __init__(self, file: Path, key_file: Path) -> None:
        self.files = file, key_file
        self.context = self._current = self._read()
        self.context.sni_callback = self._choose  # which is called with no name too

    def load(self) -> None:
        self._current = self._read()

    def _read(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(*self.files, password="")
        return context

    def _choose(self, connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        connection.context = self._current
