"""Which proxy leads to a server, by the rules of Go's HTTP client."""

import os
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network
from typing import Self

from yarl import URL

_DEFAULT_PORTS = {"http": 80, "https": 443, "socks5": 1080, "socks5h": 1080}
_ALWAYS_DIRECT = ("127.0.0.0/8", "::1")


class ProxySettingError(ValueError):
    pass


@dataclass(frozen=True)
class Proxy:
    url: URL
    """Without the user and password: aiohttp's errors quote it."""
    user: str
    password: str = field(repr=False)

    @classmethod
    def parse(cls, text: str, setting: str) -> Self:
        with suppress(ValueError):
            url = URL(text)
            if url.host and url.scheme in _DEFAULT_PORTS:
                address = url.origin().with_port(url.port or _DEFAULT_PORTS[url.scheme])
                return cls(address, url.user or "", url.password or "")
        raise ProxySettingError(f"{setting} must be an http://, https:// or socks5:// URL")

    @property
    def is_socks(self) -> bool:
        return self.url.scheme.startswith("socks")

    @property
    def headers(self) -> dict[str, str]:
        return {"proxy-authorization": basic(self.user, self.password)} if self.user else {}


def basic(user: str, password: str) -> str:
    return "Basic " + b64encode(f"{user}:{password}".encode()).decode()


def proxy_from_environment(
    server: URL, environment: Mapping[str, str] = os.environ
) -> Proxy | None:
    def setting(name: str) -> str:
        return environment.get(name) or environment.get(name.lower(), "")

    name = f"{server.scheme.upper()}_PROXY"
    exceptions = [*_ALWAYS_DIRECT, *setting("NO_PROXY").lower().split(",")]
    is_direct = server.host == "localhost" or any(_covers(e.strip(), server) for e in exceptions)
    if is_direct or not (address := setting(name)):
        return None
    return Proxy.parse(address if "://" in address else f"http://{address}", name)


def _covers(exception: str, server: URL) -> bool:
    if exception == "*":
        return True
    pattern, _, port = exception.rpartition(":")
    if not pattern.endswith("]") and exception.count(":") != 1:
        pattern, port = exception, ""
    if not pattern or port not in ("", str(server.port)):
        return False
    host = server.raw_host or ""
    try:
        address = ip_address(host)
    except ValueError:
        # "example.com" covers itself and its subdomains; ".example.com" only those.
        domain = pattern[1:] if pattern.startswith("*.") else pattern
        with suppress(UnicodeError):
            domain = ".".join(label.encode("idna").decode() for label in domain.split("."))
        return host == domain or host.endswith("." + domain.removeprefix("."))
    with suppress(ValueError):
        address = getattr(address, "ipv4_mapped", None) or address
        return address in ip_network(pattern.strip("[]"), strict=False)
    return False
