"""From flags to the cluster's and OpenFGA's credentials."""

from dataclasses import replace
from typing import Any

import click
from yarl import URL

from fgaops.cli.fga_variables import fga_server
from fgaops.cluster.credentials import Login
from fgaops.connections.servers import OwnServer, Servers

Flags = dict[str, Any]

_TLS_FILES = ("ca_file", "client_cert_file", "client_key_file")


def login_from(flags: Flags) -> Login:
    return Login(flags["kubeconfig"], flags["context"])


def own_server_from(flags: Flags, url: str | None) -> OwnServer | None:
    token = flags["openfga_token_file"] or flags["openfga_token"]
    secret = flags["openfga_client_secret_file"] or flags["openfga_client_secret"]
    oauth = (flags["openfga_token_url"], flags["openfga_client_id"], secret)
    if any(oauth) and not all(oauth):
        raise click.UsageError(
            "OAuth2 needs --openfga-token-url, --openfga-client-id and a client secret"
        )
    if token and any(oauth):
        raise click.UsageError("give a pre-shared key or OAuth2 client credentials, not both")
    if flags["openfga_client_key_file"] and not flags["openfga_client_cert_file"]:
        raise click.UsageError("--openfga-client-key-file needs --openfga-client-cert-file")
    if url is None:
        return None
    return OwnServer(
        url=url,
        token=token or None,
        token_url=flags["openfga_token_url"],
        client_id=flags["openfga_client_id"] or "",
        client_secret=secret,
        audience=flags["openfga_audience"],
        scopes=flags["openfga_scope"],
        ca_file=flags["openfga_ca_file"],
        client_cert_file=flags["openfga_client_cert_file"],
        client_key_file=flags["openfga_client_key_file"],
        headers=flags["openfga_header"],
    )


def with_fga_credentials(server: OwnServer) -> OwnServer:
    """What the server lacks, if it is the one that FGA_API_URL names."""
    if (named := fga_server()) is None or URL(f"{named.url}/") != URL(f"{server.url}/"):
        return server
    tls = {name: getattr(server, name) for name in _TLS_FILES}
    return replace(
        server if server.has_credentials else named, headers=named.headers + server.headers, **tls
    )


def servers_from(flags: Flags) -> Servers:
    own = own_server_from(flags, flags["openfga_url"])
    return Servers(own, flags["allowed_server"], flags["strict_tenancy"])
