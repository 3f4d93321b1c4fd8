"""One client for each server and credential, so that a dead server slows no other."""

import time

from fgaops.openfga.client import Client, ClientOptions
from fgaops.openfga.endpoint import Endpoint

_IDLE_SECONDS = 600


class Pool:
    def __init__(self, options: ClientOptions) -> None:
        self._options = options
        self._clients: dict[Endpoint, Client] = {}

    def client(self, endpoint: Endpoint) -> Client:
        if endpoint not in self._clients:
            self._clients[endpoint] = Client(endpoint, self._options)
        return self._clients[endpoint]

    async def close_idle(self) -> None:
        """Rotated credentials leave their clients behind."""
        for endpoint, client in list(self._clients.items()):
            if time.monotonic() - client.last_used > _IDLE_SECONDS:
                await self._clients.pop(endpoint).close()

    async def close(self) -> None:
        while self._clients:
            await self._clients.popitem()[1].close()
