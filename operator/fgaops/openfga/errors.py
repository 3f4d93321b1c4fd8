"""Every failure of an OpenFGA call, as one of these.

OpenFGAError
  UnavailableError    worth repeating; a write may or may not have happened
    OutageError       a time-out or a failed connection, as opposed to a wrong answer
    LagError          a read replica does not show what was just written
  UnauthorizedError   the credentials were refused
  ConflictError       a tuple exists, is missing or was raced for; nothing was written
  RefusedError        the request is wrong, and will be wrong again
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import httpx
import orjson

from fgaops.resources.conditions import Reason, State, bounded, waiting

_MAX_QUOTED = 600
_TOO_LARGE = "larger than max"
_NOT_THE_QUESTION = ("undefined_endpoint", "unimplemented", "store_id_not_found")
_HTTP_PORT = "give OpenFGA's HTTP port (8080 by default), not its gRPC port (8081)"
_CERTIFICATE_FAULTS = (
    ("VERIFY_FAILED.*mismatch", "the certificate of {} is for another name; use one that it lists"),
    ("VERIFY_FAILED.*(expired|not yet valid)", "the certificate of {} is out of date; renew it"),
    ("VERIFY_FAILED", "the certificate of {} is not trusted; give its CA"),
    (r"ALERT\w*(CERTIFICATE|UNKNOWN_CA)", "{} wants a client certificate that it trusts"),
)
_CONNECTION_FAULTS = (
    ("ProxyConnectionError|the proxy socks", "its proxy did not connect; check HTTP(S)_PROXY"),
    ("ConnectionRefusedError", "nothing listens there; check the port, and that the server runs"),
    ("DNSError|gaierror", "its name does not resolve; check the host"),
    ("unreachable|No route", "there is no route to it; check the host and any NetworkPolicy"),
    (
        "WRONG_VERSION_NUMBER|RECORD_LAYER_FAILURE|PACKET_LENGTH_TOO_LONG",
        "that port does not speak TLS; use http://, or the port that does",
    ),
    ("BadHttpMe|BadStatusLine", f"the answer is not HTTP/1.1; {_HTTP_PORT}"),
    ("Disconnected|ConnectionReset", f"the server hung up. If it always does, {_HTTP_PORT}"),
)


class Response(NamedTuple):
    """As much of an httpx.Response as an error is made from."""

    status_code: int
    headers: Mapping[str, str]

    @property
    def is_success(self) -> bool:
        return 200 <= self.status_code < 300

    @property
    def is_redirect(self) -> bool:
        return 300 <= self.status_code < 400


class OpenFGAError(Exception):
    reason = Reason.SERVER_REFUSED

    def __init__(self, message: str, code: str = "", retry_after: float = 0) -> None:
        super().__init__(message)
        self.code = code
        self.retry_after = retry_after

    @property
    def state(self) -> State:
        return waiting(self.reason, str(self))

    @property
    def may_be_about_a_tuple(self) -> bool:
        """Whether a Write without some of its tuples might get through."""
        return False


class UnavailableError(OpenFGAError):
    reason = Reason.SERVER_UNAVAILABLE
    status = 0

    @property
    def may_be_about_a_tuple(self) -> bool:
        # As when a datastore's column is narrower than the API allows.
        return self.status == 500 and not self.retry_after


class OutageError(UnavailableError):
    pass


class LagError(UnavailableError):
    reason = Reason.PROGRESSING


class UnauthorizedError(OpenFGAError):
    reason = Reason.UNAUTHORIZED

    @property
    def may_be_about_a_tuple(self) -> bool:
        # Access control judges a Write by the types and modules of its tuples.
        return self.code == "forbidden"


class ConflictError(OpenFGAError):
    reason = Reason.SERVER_UNAVAILABLE

    @property
    def may_be_about_a_tuple(self) -> bool:
        return True


class RefusedError(OpenFGAError):
    @property
    def is_about_the_model(self) -> bool:
        return self.code.endswith("authorization_model_not_found")

    @property
    def may_be_about_a_tuple(self) -> bool:
        return self.is_about_the_question

    @property
    def is_about_the_question(self) -> bool:
        return not self.is_about_the_model and self.code not in _NOT_THE_QUESTION


def from_response(
    response: httpx.Response | Response,
    body: bytes,
    secret: str | None,
    operation: str = "",
    more_secrets: Iterable[str] = (),
) -> OpenFGAError:
    """Quotes only the fields of a real OpenFGA error: the URL may lead anywhere."""
    status, code, detail = response.status_code, "", ""
    with suppress(ValueError, TypeError, KeyError):
        fields = orjson.loads(body)
        if "error" in fields:  # a stream's error has gRPC's numeric code
            fields = {
                "code": "validation_error" if status == 400 else "",
                "message": fields["error"]["message"],
            }
        if isinstance(fields["code"], str) and isinstance(fields["message"], str):
            code, detail = fields["code"], fields["message"]
    detail = _cure_for_the_address(response, body, code, operation) or detail
    for hidden in filter(None, (secret, *more_secrets)):
        detail = detail.replace(hidden, "***")
    detail = " ".join(detail.split())
    is_unauthorized = status in (401, 403)
    message = f"OpenFGA answered {status}"
    message += f" to {operation}" if operation and is_unauthorized else ""
    message += f": {bounded(detail, _MAX_QUOTED)}" if detail else ""
    if code == "resource_exhausted" and _TOO_LARGE not in detail:  # the server is only busy
        return UnavailableError(message, code, retry_after(response))
    if is_unauthorized:
        return UnauthorizedError(message, code)
    if status == 409 or code == "write_failed_due_to_invalid_input":
        return ConflictError(message, code)
    if (
        400 <= status < 500 and status not in (408, 422, 429) and code not in ("", "cancelled")
    ) or (status == 413 or code == "resource_exhausted"):
        return RefusedError(message, code)
    if status in (502, 503, 504) or code in ("deadline_exceeded", "unavailable"):
        return OutageError(message, code, retry_after(response))
    error = UnavailableError(message, code, retry_after(response))
    error.status = status
    return error


def _cure_for_the_address(
    response: httpx.Response | Response, body: bytes, code: str, operation: str
) -> str | None:
    if response.is_redirect:
        return "redirects are not followed; give the final address"
    is_plain_400 = response.status_code == 400 and not code
    if is_plain_400 and re.search(b"HTTP request .*to (an )?HTTPS", body[:500]):
        return "that port speaks TLS; use https://"
    if response.headers.get("content-type", "").startswith("application/grpc"):
        return _HTTP_PORT
    if operation == "ListStores" and (code == "undefined_endpoint" or b"StoreId" in body[:500]):
        return "there is no API at this path; give the URL without /stores or /v1"
    return None


def from_transport(error: Exception, url: str) -> UnavailableError:
    # The cause's own text may quote bytes from the peer, so only its kind is passed on.
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        return OutageError(f"{url} did not answer in time")
    text = " ".join(f"{type(cause).__name__} {cause}" for cause in _causes(error))
    for sign, words in _CERTIFICATE_FAULTS:
        if re.search(sign, text):
            return UnavailableError(words.format(url))
    why = next((f": {words}" for sign, words in _CONNECTION_FAULTS if re.search(sign, text)), "")
    return OutageError(f"the connection to {url} failed{why}")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__


def retry_after(response: httpx.Response | Response) -> float:
    seconds = response.headers.get("retry-after", "").partition(",")[0]
    return min(float(seconds), 300) if seconds.isdecimal() else 0
