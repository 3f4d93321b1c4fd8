"""What the operator need not ask the API server."""

import asyncio
from dataclasses import replace
from unittest.mock import AsyncMock

import pytest

from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import StaleError
from fgaops.cluster.objects import Objects
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

WRITES = {
    "finalizer": lambda objects, resource: objects.protect(resource),
    "status": lambda objects, resource: objects.update_status(resource, {"storeId": "S"}),
}


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_a_write_that_is_known_to_be_stale_is_not_sent(write):
    body = {"metadata": {"namespace": "n", "name": "s", "uid": "u", "resourceVersion": "8"}}
    api, cache, current = AsyncMock(), Cache(), Resource.of(Kind.STORE, body)
    api.patch_metadata.return_value = api.replace_status.return_value = body
    cache.put(current)
    with pytest.raises(StaleError):
        asyncio.run(write(Objects(api, cache), replace(current, version=7)))
    assert api.mock_calls == []
    asyncio.run(write(Objects(api, cache), current))
    assert len(api.mock_calls) == 1
