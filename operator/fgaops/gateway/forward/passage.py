"""What the proxy is told. A route in shadow mode lets through what it would refuse."""

from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web
from prometheus_client import Counter

from fgaops.gateway import journal
from fgaops.gateway.forward.paths import UnsafePathError
from fgaops.gateway.forward.s3 import NotUnderstoodError
from fgaops.gateway.replies import ApiError, note_failure, reply

_DECISION, _WARNING = "X-OpenFGA-Decision", "X-OpenFGA-Warning"
_FAILED_OPEN = Counter("fgaops_gateway_failed_open", "Requests let through without a decision.")
_SHADOWED = Counter(
    "fgaops_gateway_shadowed", "Requests that only shadow mode let through.", ["decision"]
)


class Passage:
    def __init__(self, request: web.Request) -> None:
        self._request = request
        self._decision, self._warning = "allowed", ""

    @contextmanager
    def judging(self, entry: journal.Entry, *, is_shadow: bool = False) -> Iterator[None]:
        entry.is_shadow = is_shadow
        try:
            with _as_denials():
                yield
        except ApiError as error:
            if not is_shadow:
                raise
            note_failure(self._request, error)
            self._decision, self._warning = _decision_for(error), "allowed by shadow mode"

    def fail_open(self) -> None:
        _FAILED_OPEN.inc()
        self._warning = "OpenFGA did not answer; allowed because fail_mode is open"

    def granted(self) -> web.Response:
        if self._decision != "allowed":
            _SHADOWED.labels(self._decision).inc()
        warning = {_WARNING: self._warning} if self._warning else {}
        return web.Response(headers={_DECISION: self._decision} | warning)

    def refused(self, error: ApiError) -> web.Response:
        # The proxy may pass this on to the end user, who is not to learn of our insides.
        body = error.body if error.status < 500 else {"code": error.body["code"]}
        response = reply({"error": body}, error.status)
        response.headers[_DECISION] = _decision_for(error)
        return response


def _decision_for(error: ApiError) -> str:
    return "denied" if error.status in (401, 403) else "error"


@contextmanager
def _as_denials() -> Iterator[None]:
    try:
        yield
    except UnsafePathError as error:
        raise ApiError(403, "unsafe_path", str(error)) from None
    except NotUnderstoodError as error:
        raise ApiError(403, "not_understood", str(error)) from None
