"""One client for each server and credential, so that a dead server slows no other."""

import asyncio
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
        client = self._clients[endpoint]
        client.last_used = time.monotonic()
        return client

    @property
    def has_answered(self) -> bool:
        """Whether each of its servers has."""
        return all(client.has_answered for client in self._clients.values())

    async def tidy(self) -> None:
        """Runs for ever, closing the clients that rotated credentials leave behind."""
        while True:
            await asyncio.sleep(_IDLE_SECONDS)
            for endpoint, client in list(self._clients.items()):
                if time.monotonic() - client.last_used > _IDLE_SECONDS:
                    await self._clients.pop(endpoint).aclose()

    async def close(self) -> None:
        while self._clients:
            await self._clients.popitem()[1].aclose()
