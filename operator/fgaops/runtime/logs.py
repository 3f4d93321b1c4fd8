"""Logs as text or JSON, one line to a record."""

import logging
import re
from datetime import UTC, datetime

import orjson

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        # Users' text must not forge a line of its own.
        message = _CONTROL.sub(lambda match: repr(match[0])[1:-1], record.message)
        return f"{_time(record)} {record.levelname:<7} {message}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(entry).decode()


def is_an_answer(error: BaseException | None) -> bool:
    """Whether kopf raised it for a status of the API server. Those classes are private."""
    return type(error).__module__.startswith("kopf.") and hasattr(error, "status")


def _without_needless_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and is_an_answer(record.exc_info[1]):
        record.exc_info = None
    return True


def configure_logs(form: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if form == "json" else _Text())
    handler.addFilter(_without_needless_traceback)
    # Libraries stay at WARNING: kopf's debug output holds whole objects, Secrets among them.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("fgaops").setLevel(level.upper())


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
