"""Passes a caller's W3C trace context on to OpenFGA."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType

_PARENT = re.compile(r"[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}(-[!-~]{0,200})?")
_STATE = re.compile(r"[ -~]{1,512}")
_TRACE: ContextVar[Mapping[str, str]] = ContextVar("trace", default=MappingProxyType({}))


def trace_headers() -> Mapping[str, str]:
    return _TRACE.get()


@contextmanager
def tracing(headers: Mapping[str, str]) -> Iterator[None]:
    """For the calls of this task, and of the tasks that it starts. A malformed one is left out."""
    parent, state, trace = headers.get("traceparent", ""), headers.get("tracestate", ""), {}
    if _PARENT.fullmatch(parent):
        trace = {"traceparent": parent} | ({"tracestate": state} if _STATE.fullmatch(state) else {})
    token = _TRACE.set(trace)
    try:
        yield
    finally:
        _TRACE.reset(token)
