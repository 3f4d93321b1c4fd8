"""How to reach a cluster, and how to recognize it."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from yarl import URL

from fgaops.cluster.errors import LoginError
from fgaops.cluster.kubeconfig import Cluster
from fgaops.cluster.tls import pem_of
from fgaops.network.proxies import Proxy, ProxySettingError, proxy_from_environment


@dataclass(frozen=True)
class Route:
    server: URL
    proxy: Proxy | None
    authority: str = field(repr=False)

    @classmethod
    def to(cls, cluster: Cluster) -> Self:
        server = _server_url(cluster.server)
        authority = pem_of(
            "certificate-authority",
            cluster.certificate_authority,
            cluster.certificate_authority_data,
        )
        if authority and cluster.insecure_skip_tls_verify and server.scheme == "https":
            raise LoginError("give a certificate-authority or insecure-skip-tls-verify, not both")
        try:
            named = Proxy.parse(cluster.proxy_url, "proxy-url") if cluster.proxy_url else None
            return cls(server, named or proxy_from_environment(server), authority)
        except ProxySettingError as error:
            raise LoginError(str(error)) from None


def _server_url(text: str) -> URL:
    with suppress(ValueError):
        url = URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and "@" not in url.raw_authority:
            return url.with_query(None).with_fragment(None)
    raise LoginError("write the server as https://HOST[:PORT][/PATH], with no credentials")
