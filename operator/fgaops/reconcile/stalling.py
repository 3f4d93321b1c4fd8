"""Gives a wrong resource time to be cured by the rest of its apply, and then stalls it."""

import time

from fgaops.reconcile.backlog import Backlog
from fgaops.resources.conditions import State, bounded, stalled
from fgaops.resources.resource import Resource


class StallTimer:
    def __init__(self, backlog: Backlog, seconds: float) -> None:
        self._backlog = backlog
        self._seconds = seconds
        self._deadlines: dict[str, tuple[object, float]] = {}

    def apply(self, resource: Resource, version: object, state: State) -> State:
        """An edit of the resource or its file, which `version` tells, starts the time anew."""
        if not state.is_wrong:
            self.forget(resource)
            return state
        now, fault = time.monotonic(), (version, state.reason)
        known, deadline = self._deadlines.get(resource.uid, (None, now))
        if fault != known:
            is_old_news = known is None and _is_stalled_by(resource, state)  # as after a restart
            deadline = now if is_old_news else now + self._seconds
            self._deadlines[resource.uid] = fault, deadline
        if now >= deadline:
            return stalled(state.reason, state.message)
        self._backlog.add_later(resource.kind, resource.ref, deadline - now)
        return state

    def forget(self, resource: Resource) -> None:
        self._deadlines.pop(resource.uid, None)


def _is_stalled_by(resource: Resource, state: State) -> bool:
    return any(
        (condition["type"], condition["observedGeneration"], condition["message"])
        == ("Stalled", resource.generation, bounded(state.message))
        for condition in resource.status.get("conditions", ())
    )
