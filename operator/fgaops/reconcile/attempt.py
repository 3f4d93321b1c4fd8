"""One try at one resource: runs its steps, and turns however they end into status."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.cluster.errors import ClusterError, NotLeaderError, StaleError, UndecidedError
from fgaops.language.documents import Json
from fgaops.openfga.errors import OpenFGAError
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import NotReadyError, Reason, State, waiting
from fgaops.resources.labels import without_nulls
from fgaops.resources.resource import Resource

log = logging.getLogger(__name__)

INTERNAL_ERRORS = Counter("fgaops_internal_errors", "Unexpected exceptions in a reconcile.")


@dataclass
class Attempt:
    writer: StatusWriter
    resource: Resource
    fields: Json = field(default_factory=dict)
    """What the steps have learned so far. It is reported even if a later step fails."""
    has_failed: bool = False
    """It has been put up for another try."""

    @property
    def context(self) -> Context:
        return self.writer.context

    @property
    def backlog(self) -> Backlog:
        return self.writer.backlog

    @property
    def status(self) -> Json:
        return without_nulls(self.resource.status | self.fields)

    async def run(self, steps: Callable[[], Awaitable[State | None]]) -> State | None:
        """Returns the state that the steps came to, even if it could not be reported."""
        state, retry_after = None, None
        try:
            state = await steps()
        except NotLeaderError:
            raise
        except Exception as error:
            state, retry_after = self._explain(error)
        try:
            if state:
                self.resource = await self.writer.report(self.resource, state, self.fields)
        except ClusterError as error:
            if not isinstance(error, UndecidedError):
                log.warning("%s: cannot write status: %s", self.resource, error)
            retry_after = retry_after or 0
        if retry_after is not None:
            self.has_failed = True
            self.backlog.retry(self.resource, retry_after)
        elif state and state.reason is not Reason.PROGRESSING:  # a job that starts may fail again
            self.backlog.succeeded(self.resource.kind, self.resource.ref)
        return state

    def _explain(self, error: Exception) -> tuple[State | None, float | None]:
        if isinstance(error, NotReadyError | OpenFGAError):
            return error.state, error.retry_after
        if isinstance(error, StaleError):
            return None, 0
        if isinstance(error, UndecidedError):
            return waiting(Reason.PROGRESSING, str(error)), 0
        if isinstance(error, ClusterError):
            return waiting(Reason.KUBERNETES_ERROR, str(error)), 0
        return unexpected(self.resource, error), 0


def unexpected(resource: Resource, error: Exception) -> State:
    INTERNAL_ERRORS.inc()
    log.error("%s: unexpected error", resource, exc_info=error)
    message = f"unexpected {type(error).__name__}; the operator's log has the details"
    return waiting(Reason.INTERNAL_ERROR, message)
