"""A JWT issuer with a JWKS endpoint."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jwt
from aiohttp import web
from cryptography.hazmat.primitives.asymmetric import rsa

from testbed.processes import free_port
from testbed.proxy import serving


class Issuer:
    def __init__(self) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.keys: list[rsa.RSAPrivateKey] = []
        self.rotate()

    def rotate(self) -> None:
        self.keys.append(rsa.generate_private_key(public_exponent=65537, key_size=2048))

    def token(self, user: str, **changes: Any) -> str:
        claims = {"sub": user, "iss": self.url, "aud": "files", "exp": time.time() + 3600} | changes
        present = {name: value for name, value in claims.items() if value is not None}
        return jwt.encode(present, self.keys[-1], "RS256", {"kid": str(len(self.keys))})

    async def jwks(self, _: web.Request) -> web.Response:
        keys = [
            jwt.algorithms.RSAAlgorithm.to_jwk(key.public_key(), as_dict=True)
            | {"kid": str(number)}
            for number, key in enumerate(self.keys, start=1)
        ]
        return web.json_response({"keys": keys})


@contextmanager
def running_issuer() -> Iterator[Issuer]:
    issuer = Issuer()
    with serving(issuer.jwks, issuer.port):
        yield issuer
