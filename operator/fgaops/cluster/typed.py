"""The `kubernetes` package's typed API, with our credentials, retries, fence and errors."""

import time
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any, cast
from urllib.parse import parse_qsl, urlsplit

import orjson
from kubernetes.aio.client import ApiClient, Configuration, CoreV1Event
from kubernetes.aio.client.rest import RESTResponse
from pydantic import ValidationError

from fgaops.cluster.api import Api
from fgaops.cluster.errors import ClusterError


class TypedClient(ApiClient):
    def __init__(self, api: Api) -> None:
        # Its own __init__ would load the system's CAs, for connections that it never opens.
        self.configuration, self.default_headers, self.cookie = Configuration(), {}, None
        self._api = api

    async def call_api(  # type: ignore[override]
        self, method: str, url: str, _headers: Any = None, body: Any = None, *_: Any, **__: Any
    ) -> RESTResponse:
        """Only a success comes back; anything else is a ClusterError."""
        address = urlsplit(url)
        answer = await self._api.request(method, address.path, body, dict(parse_qsl(address.query)))
        response = RESTResponse(SimpleNamespace(status=200, reason="OK", headers={}))
        response.data = cast("Any", orjson.dumps(answer))
        return response

    def sanitize_for_serialization(self, obj: Any) -> Any:
        """A Lease's times must have a fraction, which the package leaves out when it is zero."""
        if isinstance(obj, datetime):
            return obj.isoformat(timespec="microseconds")
        return super().sanitize_for_serialization(obj)  # type: ignore[no-untyped-call]

    def response_deserialize(
        self, response_data: RESTResponse, response_types_map: Any = None
    ) -> Any:
        try:
            return super().response_deserialize(response_data, response_types_map)
        except ValidationError:
            raise ClusterError("the answer is not Kubernetes'; check the server's URL") from None

    async def write_event(self, event: CoreV1Event, *, dry_run: bool = False) -> CoreV1Event:
        """Creates it, or replaces it if it has a name.

        CoreV1Api has both calls, but importing it takes more memory than all the rest.
        """
        name = event.metadata.name
        request = await self.param_serialize(
            "PUT" if name else "POST",
            "/api/v1/namespaces/{namespace}/events" + ("/{name}" if name else ""),
            {"namespace": event.metadata.namespace, "name": name or ""},
            [("dryRun", "All")] * dry_run,
            body=event,
        )
        response = self.response_deserialize(await self.call_api(*request), {"200": "CoreV1Event"})
        return cast("CoreV1Event", response.data)


def now() -> datetime:
    return datetime.fromtimestamp(time.time(), UTC)
