"""The one writer of status. It is silent when nothing changed."""

from collections.abc import Callable

from fgaops.cluster.clock import timestamp
from fgaops.cluster.events import Events, Happening
from fgaops.language.documents import Json
from fgaops.language.model import digest_of
from fgaops.planning.sources import version_with_sources
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.stalling import StallTimer
from fgaops.resources.conditions import Phase, Reason, State, conditions_for, ready_condition
from fgaops.resources.labels import without_nulls
from fgaops.resources.names import REQUESTED_AT, Kind
from fgaops.resources.resource import Resource

# These come by the thousand, and status says all there is to say.
_ROUTINE_FOR_TUPLES = (
    Reason.RECONCILED,
    Reason.STORE_NOT_FOUND,
    Reason.STORE_NOT_READY,
    Reason.MODEL_NOT_READY,
)


class StatusWriter:
    def __init__(self, context: Context, backlog: Backlog) -> None:
        self.context = context
        self.backlog = backlog
        self._stall_timer = StallTimer(backlog, context.tuning.stall_after)

    async def report(self, resource: Resource, state: State, fields: Json) -> Resource:
        """Set the conditions and `fields`; a field of None is removed, and the others stay."""
        version = version_with_sources(self.context.cache, resource)
        state, previous = self._stall_timer.apply(resource, version, state), resource.status
        fields = fields | {
            "observedGeneration": resource.generation,
            "conditions": conditions_for(
                state, resource.generation, previous.get("conditions", ()), timestamp()
            ),
            "metadataDigests": _metadata_digests(resource),
        }
        if resource.has_new_request and state.reason is not Reason.PROGRESSING:
            fields["lastHandledReconcileAt"] = resource.annotations[REQUESTED_AT]

        def announce(written: Resource) -> None:
            _announce_transition(self.context.events, resource, state)
            _announce_metadata(self.context.events, resource, written.status)

        return await self.amend(resource, fields, announce)

    async def amend(
        self, resource: Resource, fields: Json, then: Callable[[Resource], None] | None = None
    ) -> Resource:
        """As `report`, but the conditions stay as they are."""
        if (status := without_nulls(resource.status | fields)) == resource.status:
            return resource
        return await self.context.objects.update_status(resource, status, then)

    def forget(self, resource: Resource) -> None:
        self._stall_timer.forget(resource)
        self.backlog.succeeded(resource.kind, resource.ref)


def _metadata_digests(resource: Resource) -> dict[str, str] | None:
    notes = without_nulls(resource.metadata)
    return {key: digest_of([resource.uid, value])[-12:] for key, value in notes.items()} or None


def _announce_transition(events: Events, before: Resource, state: State) -> None:
    routine = state.reason is Reason.PROGRESSING or (
        before.kind is Kind.TUPLE and state.reason in _ROUTINE_FOR_TUPLES
    )
    if not routine and ready_condition(before.status).get("reason") != state.reason:
        troubled = state.phase in (Phase.RECONCILING, Phase.STALLED)
        events.post(before, state.reason, state.message, warning=troubled)


def _announce_metadata(events: Events, before: Resource, status: Json) -> None:
    old, new = before.status.get("metadataDigests", {}), status.get("metadataDigests", {})
    if old != new and "conditions" in before.status:
        keys = sorted(key for key in old | new if old.get(key) != new.get(key))
        events.post(before, Happening.METADATA_CHANGED, f"changed keys: {', '.join(keys)}")
