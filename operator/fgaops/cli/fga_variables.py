"""The server that the fga CLI's variables describe."""

import os
import re

import click
from yarl import URL

from fgaops.cli.flags import checked_url
from fgaops.connections.servers import OwnServer


def fga_server() -> OwnServer | None:
    """Credentials without FGA_API_URL name no server, and so go nowhere."""
    get = os.environ.get
    try:
        if not (url := checked_url(None, None, get("FGA_API_URL") or get("FGA_SERVER_URL"))):
            return None
        # fga splits this at spaces, so "A:1 B:2" is two headers.
        pairs = re.findall(r"([-\w.]+):(?: (?![-\w.]+:))?(\S*)", get("FGA_CUSTOM_HEADERS", ""))
        headers = tuple((name, value) for name, value in pairs if value)
        token = get("FGA_API_TOKEN") or None
        if token or not get("FGA_CLIENT_ID"):
            return OwnServer(url, token, headers=headers)
        return OwnServer(
            url,
            token_url=_token_url(get("FGA_API_TOKEN_ISSUER", "")),
            client_id=get("FGA_CLIENT_ID", ""),
            client_secret=get("FGA_CLIENT_SECRET"),
            audience=get("FGA_API_AUDIENCE") or None,
            scopes=tuple(get("FGA_API_SCOPES", "").split()),
            headers=headers,
        )
    except (click.BadParameter, ValueError) as error:
        raise click.UsageError(f"an FGA_* variable is wrong: {error}") from None


def _token_url(issuer: str) -> str:
    if not issuer:
        raise ValueError("FGA_CLIENT_ID needs FGA_API_TOKEN_ISSUER")
    url = URL(issuer if "://" in issuer else f"https://{issuer}")
    return str(url.with_path("/oauth/token", keep_query=True) if url.path == "/" else url)
