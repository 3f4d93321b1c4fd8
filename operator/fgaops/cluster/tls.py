"""TLS settings from a kubeconfig's PEM text."""

import re
import ssl
from functools import lru_cache

from fgaops.cluster.errors import LoginError
from fgaops.cluster.kubeconfig import text_of
from fgaops.network.keypair import KeyPairError, present

_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[\s!-~]*?-----END CERTIFICATE-----")


def pem_of(name: str, file: str, data: bytes) -> str:
    """What a kubeconfig gives as `name` or as `name`-data; empty if it gives neither."""
    if file and data:
        raise LoginError(f"give {name} or {name}-data, not both")
    if not (file or data):
        return ""
    if text := text_of(file or f"{name}-data", data or None):
        return text
    raise LoginError(f"the {name} {file} is empty")


@lru_cache(maxsize=4)  # open connections are reused for as long as the context is the same object
def tls_context(authority: str, key_pair: str = "", *, insecure: bool = False) -> ssl.SSLContext:
    """Trusts `authority` alone, or without one the system's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Go lets an intermediate CA be the root
    if insecure:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    elif authority:
        _trust(context, authority)
    else:
        context.load_default_certs()
    if key_pair:
        _present(context, key_pair)
    return context


def _trust(context: ssl.SSLContext, authority: str) -> None:
    try:
        context.load_verify_locations(cadata="\n".join(_CERTIFICATE.findall(authority)))
    except (ssl.SSLError, ValueError):
        raise LoginError("the certificate authority must be certificates in PEM form") from None


def _present(context: ssl.SSLContext, key_pair: str) -> None:
    try:
        present(context, key_pair)
    except KeyPairError as error:
        raise LoginError(str(error)) from None
