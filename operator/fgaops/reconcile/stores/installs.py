"""Keeps two installs that serve one namespace, each with its own Lease, off the same FGAStore.

Neither may read the other's Lease. So the first names itself in status, and the second sets a
challenge there from time to time. It takes over if nobody answers.
"""

import logging
import time
from dataclasses import dataclass

from fgaops.cluster.errors import ClusterError
from fgaops.cluster.events import Happening
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

log = logging.getLogger(__name__)

_CHECKS_BETWEEN_CHALLENGES = 4


@dataclass
class InstallGuard:
    status: StatusWriter
    ref: Ref
    _challenged_at: float | None = None
    _answered_at: float = float("-inf")

    async def is_ours(self) -> bool:
        context = self.status.context
        store, us = context.cache.get(Kind.STORE, self.ref), context.install
        if store is None or (store.deleting and not store.is_protected):
            return True
        keeper = store.status.get("operator", us)
        try:
            if keeper != us and not await self._has_fallen_silent(store, keeper):
                return False
            self._challenged_at = None
            await self.status.amend(store, {"operator": us, "challenger": None})
        except ClusterError as error:
            log.debug("%s: cannot write status: %s", store, error)
            self.status.backlog.retry(store)
            return store.status.get("operator") == us
        return True

    async def _has_fallen_silent(self, store: Resource, keeper: str) -> bool:
        context, now = self.status.context, time.monotonic()
        patience = context.tuning.check_interval
        if self._challenged_at is not None and "challenger" not in store.status:
            self._challenged_at, self._answered_at = None, now
            message = (
                f"the installs with the Leases {keeper} and {context.install} both serve this"
                " namespace, and the first keeps this store; give each its own namespaces"
            )
            context.events.count(store, Happening.SECOND_OPERATOR, message)
        if self._challenged_at is not None:
            due = self._challenged_at + patience
        elif now >= (due := self._answered_at + patience * _CHECKS_BETWEEN_CHALLENGES):
            await self.status.amend(store, {"challenger": context.install})
            self._challenged_at, due = now, now + patience
        self.status.backlog.add_later(Kind.STORE, self.ref, due - now)
        return now >= due
