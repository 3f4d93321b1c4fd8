"""Has Kubernetes vouch for a service account's token, by TokenReview."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from typing import NamedTuple

import jwt
from cachetools import LRUCache

from fgaops.cluster.api import Api
from fgaops.cluster.errors import ClusterError
from fgaops.gateway.replies import ApiError
from fgaops.language.documents import Json

log = logging.getLogger(__name__)

_PATH = "/apis/authentication.k8s.io/v1/tokenreviews"
_PREFIX = "system:serviceaccount:"
_TRUSTED_SECONDS = 10
_PATIENCE_SECONDS = 1
"""For a second opinion. Then the first one serves."""
_PARALLEL_REVIEWS = 8


class _Review(NamedTuple):
    user: str | None
    made_at: float


class ServiceAccounts:
    def __init__(self, api: Api) -> None:
        self._api = api
        # Apart, so that made-up tokens push out no good one.
        self._good: LRUCache[tuple[str, str], _Review] = LRUCache(10_000)
        self._bad: LRUCache[tuple[str, str], _Review] = LRUCache(1000)
        self._under_way: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._slots = asyncio.Semaphore(_PARALLEL_REVIEWS)

    async def vouches_for(self, token: str, account: str, audience: str) -> bool:
        """While Kubernetes does not answer, its last word holds until the token expires."""
        asked = token, audience
        known = self._good.get(asked) or self._bad.get(asked)
        if known is None or time.monotonic() - known.made_at > _TRUSTED_SECONDS:
            if asked not in self._under_way:
                self._under_way[asked] = asyncio.create_task(self._review(token, audience))
            patience = _PATIENCE_SECONDS if known else None
            await asyncio.wait([self._under_way[asked]], timeout=patience)
            if (known := self._good.get(asked) or self._bad.get(asked)) is None:
                raise ApiError(503, "token_review_failed", "Kubernetes did not review the token")
            if known.user:
                self._good[asked] = known._replace(made_at=time.monotonic())
        return known.user == _PREFIX + account.replace("/", ":")

    async def _review(self, token: str, audience: str) -> None:
        asked, spec = (token, audience), {"token": token, "audiences": [audience] * bool(audience)}
        try:
            async with self._slots:
                status = (await self._api.request("POST", _PATH, {"spec": spec})).get("status", {})
        except ClusterError as error:
            log.warning("Cannot review a service account's token: %s", error)
        else:
            is_for_us = not audience or audience in status.get("audiences", ())
            user = status["user"]["username"] if status.get("authenticated") and is_for_us else None
            self._good.pop(asked, None)
            (self._good if user else self._bad)[asked] = _Review(user, time.monotonic())
        finally:
            del self._under_way[asked]


def account_claimed_by(token: str) -> str | None:
    """As namespace/name, unverified: so that no other kind of token is sent to Kubernetes."""
    with suppress(jwt.PyJWTError, UnicodeError, TypeError):
        claims: Json = jwt.decode(token, options={"verify_signature": False})
        subject = str(claims.get("sub"))
        if subject.startswith(_PREFIX) and time.time() < claims.get("exp", math.inf):
            return subject.removeprefix(_PREFIX).replace(":", "/")
    return None
