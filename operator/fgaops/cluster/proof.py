"""What shows the server who we are."""

import math
import time
from dataclasses import dataclass, field

from fgaops.cluster.errors import LoginError


@dataclass(frozen=True)
class Proof:
    authorization: str = field(default="", repr=False)
    key_pair: str = field(default="", repr=False)
    """A client certificate and its key, as PEM."""
    expires_at: float = math.inf

    @property
    def has_expired(self) -> bool:
        return time.time() >= self.expires_at


def bearer(token: str) -> str:
    if not (token := token.strip()):
        raise LoginError("the token is empty")
    if not token.isprintable():
        raise LoginError("the token must be one line of text")
    return f"Bearer {token}"
