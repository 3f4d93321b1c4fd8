"""Where a server is, and how to prove who we are to it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class OAuthClient:
    token_url: str
    client_id: str
    client_secret: str = field(repr=False)
    audience: str | None = None
    scopes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Endpoint:
    url: str
    token: str | None = field(default=None, repr=False)
    oauth: OAuthClient | None = None
    ca_pem: str | None = field(default=None, repr=False)
    key_pair: str | None = field(default=None, repr=False)
    """A client certificate and its key, as PEM."""
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    """For OpenFGA alone: the token issuer never gets them."""
