"""Which server an FGAStore may use, and with whose credentials."""

import ssl
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import unquote

from yarl import URL

from fgaops.language.source import Source, SourceError
from fgaops.network.keypair import KeyPairError
from fgaops.openfga.auth import TOKEN
from fgaops.openfga.endpoint import Endpoint, OAuthClient
from fgaops.openfga.http import trust
from fgaops.planning.sources import Lookup, holder_of
from fgaops.resources.conditions import NotReadyError, Reason, stalled, waiting
from fgaops.resources.names import Kind, Ref
from fgaops.resources.schema import KeyRef
from fgaops.resources.store import Server, StoreSpec

_KEY_PAIR = ("tls.crt", "tls.key")
# Host would lead past --allowed-server, behind a shared ingress.
_FRAMING_HEADERS = (
    *("host", "connection", "upgrade", "expect", "te", "proxy-authorization"),
    *("content-length", "content-type", "content-encoding", "transfer-encoding", "accept-encoding"),
)


@dataclass(frozen=True)
class OwnServer:
    """The operator's own server. Files are read at each use, so they can be rotated."""

    url: str
    token: str | Path | None = field(default=None, repr=False)
    token_url: str | None = None
    client_id: str = ""
    client_secret: str | Path | None = field(default=None, repr=False)
    audience: str | None = None
    scopes: tuple[str, ...] = ()
    ca_file: Path | None = None
    client_cert_file: Path | None = None
    client_key_file: Path | None = None
    headers: tuple[tuple[str, str | Path], ...] = field(default=(), repr=False)

    @property
    def has_credentials(self) -> bool:
        return bool(self.token or self.token_url)

    def endpoint(self) -> Endpoint:
        oauth = None
        if self.token_url:
            secret = _own(self.client_secret) or ""
            oauth = OAuthClient(self.token_url, self.client_id, secret, self.audience, self.scopes)
        pems = [_own(file) or "" for file in (self.client_cert_file, self.client_key_file) if file]
        return _checked(
            Endpoint(
                self.url.rstrip("/"),
                _own(self.token),
                oauth,
                _own(self.ca_file),
                "\n".join(pems) if pems else None,
                tuple((name, _own(value) or "") for name, value in self.headers),
            )
        )


@dataclass(frozen=True)
class Servers:
    own: OwnServer | None = None
    allowed: tuple[str, ...] = ()
    strict_tenancy: bool = False

    def endpoint(self, cache: Lookup, namespace: str, server: Server | None) -> Endpoint:
        if server is None or server == Server():
            return self._own().endpoint()
        if fault := fault_of(server):
            raise NotReadyError(stalled(Reason.INVALID_SPEC, fault))

        def secret(ref: KeyRef) -> str:
            return _text(holder_of(cache, Kind.SECRET, namespace, ref).data[ref.key])

        url = self._permitted(server.url) if server.url else self._own().url
        oauth = None
        if client := server.client_credentials:
            oauth = OAuthClient(
                self._permitted(client.token_url),
                client.client_id,
                secret(client.client_secret_ref),
                client.audience,
                tuple(client.scopes),
            )
        token = secret(server.token_secret_ref) if server.token_secret_ref else None
        ca_pem = secret(server.ca_secret_ref) if server.ca_secret_ref else None
        key_pair = None
        if holder := server.client_cert_secret_ref:
            key_pair = "\n".join(secret(KeyRef(name=holder.name, key=key)) for key in _KEY_PAIR)
        headers = tuple(
            (header.name, secret(header.secret_ref) if header.secret_ref else header.value or "")
            for header in server.headers
        )
        return _checked(Endpoint(url.rstrip("/"), token, oauth, ca_pem, key_pair, headers))

    def require_tenancy(self, resource: Ref, url: str, store_name: str) -> None:
        if not (self.strict_tenancy and self.own and _same_origin(url, self.own.url)):
            return
        prefix = f"{resource.namespace}/"
        if not store_name.startswith(prefix) and store_name != StoreSpec().store_name(resource):
            message = f"on the shared server this namespace may bind only stores named {prefix}..."
            raise NotReadyError(stalled(Reason.STORE_NOT_ALLOWED, message))

    def _own(self) -> OwnServer:
        if self.own is None:
            message = "no server: set spec.server.url, or give the operator --openfga-url"
            raise NotReadyError(waiting(Reason.SERVER_NOT_CONFIGURED, message))
        return self.own

    def _permitted(self, url: str) -> str:
        is_own = self.own is not None and url.rstrip("/") == self.own.url.rstrip("/")
        if is_own or not self.allowed or any(_matches(URL(url), rule) for rule in self.allowed):
            return url
        message = f"{url} is not among the operator's allowed servers; use one that is"
        raise NotReadyError(stalled(Reason.SERVER_NOT_ALLOWED, message))


def _matches(url: URL, pattern: str) -> bool:
    """Part by part, so that a `*` in the host never reaches into the port or the path."""
    rule = URL(pattern, encoded=True)  # or it would refuse the *
    prefix, path = rule.path.rstrip("/").split("/"), unquote(url.path).split("/")
    return (
        (url.scheme, url.port) == (rule.scheme, rule.port)
        and fnmatchcase(_host(url), _host(rule))
        and path[: len(prefix)] == prefix
        and ".." not in path
    )


def _same_origin(first: str, second: str) -> bool:
    one, other = URL(first), URL(second)
    return (_host(one), one.port) == (_host(other), other.port)


def _host(url: URL) -> str:
    return (url.raw_host or "").lower().rstrip(".")


def _own(value: str | Path | None) -> str | None:
    try:
        return _text(value.read_bytes()) if isinstance(value, Path) else value and value.strip()
    except OSError as error:
        raise _unusable(f"the operator cannot read its credentials: {error.strerror}") from None


def _text(content: str | bytes) -> str:
    try:
        return Source.of("", content).text.strip()
    except SourceError:
        raise _unusable("a credential is not text") from None


def fault_of(server: Server) -> str | None:
    """What is wrong with it, whatever its Secrets hold."""
    client = server.client_credentials
    for url in filter(None, [server.url, client.token_url if client else None]):
        try:
            URL(url)
        except ValueError as error:
            return f"{url}: {error}"
    faults = (_header_fault(header.name, header.value or "-") for header in server.headers)
    return next(filter(None, faults), None)


def _header_fault(name: str, value: str) -> str | None:
    if name.lower() in _FRAMING_HEADERS:
        return f"the header {name} cannot be set"
    return None if TOKEN.fullmatch(value) else f"the header {name} must be one line of ASCII text"


def _checked(endpoint: Endpoint) -> Endpoint:
    if endpoint.token is not None and not TOKEN.fullmatch(endpoint.token):
        raise _unusable("the pre-shared key must be one line of ASCII text")
    for name, value in endpoint.headers:
        if fault := _header_fault(name, value):
            raise _unusable(fault)
    try:
        if endpoint.ca_pem is not None or endpoint.key_pair is not None:
            trust(endpoint.ca_pem, endpoint.key_pair)
    except KeyPairError as error:
        raise _unusable(str(error)) from None
    except (ssl.SSLError, ValueError, TypeError):
        raise _unusable("the CA must be certificates in PEM form") from None
    return endpoint


def _unusable(message: str) -> NotReadyError:
    return NotReadyError(waiting(Reason.SECRET_UNUSABLE, message), retry_after=0)
