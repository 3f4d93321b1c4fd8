"""How far a server's clock is from ours, by the Date of its answers."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

log = logging.getLogger(__name__)

_TOLERATED_SECONDS = 60


@dataclass
class Skew:
    server: str
    seconds: float = 0
    """The least by which the server is ahead; negative if it is behind."""
    _date: str | None = None

    @property
    def warning(self) -> str | None:
        if abs(self.seconds) < _TOLERATED_SECONDS:
            return None
        return (
            f"our clock is {abs(self.seconds):.0f} s {'behind' if self.seconds > 0 else 'ahead of'}"
            f" that of {self.server}. Expiries and drains follow ours; set both by NTP"
        )

    def note(self, date: str | None, took: float) -> None:
        if not date or date == self._date:
            return
        self._date, was_off, now = date, self.warning is not None, time.time()
        with suppress(ValueError, OverflowError):
            # It was stamped while the request was under way, and rounded down.
            stamp = parsedate_to_datetime(date).timestamp()
            self.seconds = max(stamp - now, min(0, stamp + 1 - (now - took)))
        if not was_off and (warning := self.warning):
            log.warning("Clock skew: %s", warning)
