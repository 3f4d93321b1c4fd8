"""Keeps what follows from an FGAModel's live model: published IDs, revisions and the count."""

from collections.abc import Iterator
from contextlib import contextmanager

from fgaops.cluster.errors import ClusterError, StaleError
from fgaops.language.model import Model, StoredModel
from fgaops.planning.desired.migration import Moves
from fgaops.planning.observed.migration import Migrating
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.draft import Draft
from fgaops.reconcile.models.gates import Gates
from fgaops.reconcile.models.mirror import mirror_patch
from fgaops.reconcile.models.publish import publish_ids
from fgaops.reconcile.models.revisions import History
from fgaops.reconcile.models.switch import start_drains
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.resources.labels import normalised


async def keep_live(
    attempt: Attempt, catalog: Catalog, draft: Draft, migrating: Migrating
) -> str | None:
    """Through a bad edit too, workloads keep usable IDs, and status follows the live model.

    Returns what Kubernetes has not taken of the rest, which no client needs.
    """
    if catalog.settings(attempt.resource).is_suspended:
        return None
    live, refusal = await catalog.live_for(attempt.status), None
    try:
        if await publish_ids(attempt, draft.spec) and live:
            await start_drains(attempt, catalog, live.model)
    finally:
        if live:
            refusal = await _record(attempt, catalog, draft, live)
    is_scanning_for_edit = draft.edit and (not draft.edit.is_held or "stranded" in draft.learned)
    if live and not is_scanning_for_edit:
        moves = migrating.migration.moves if migrating.migration else Moves()
        _count_stranded(attempt, catalog, draft.gates, live.model, moves)
    return refusal


async def _record(
    attempt: Attempt, catalog: Catalog, draft: Draft, live: StoredModel
) -> str | None:
    """No step depends on another."""
    spec, labels = draft.spec, attempt.status.get("labels", {})
    if spec and draft.edit is None and draft.stop is None:
        labels = normalised(spec.labels)
    attempt.fields["labels"] = labels or None
    history, failures = (
        History(attempt.context, catalog, attempt.resource),
        dict[str, ClusterError](),
    )
    with _noting(failures, "its revision is not recorded"):
        await history.adopt_orphans()
        attempt.fields["revision"], missing = await history.next(live, labels, attempt.status)
        if missing:
            await history.create(missing)
    with _noting(failures, "old revisions are not deleted"):
        if spec and "revision" in attempt.fields:  # under a quota, this makes room for the next try
            await history.prune(attempt.fields["revision"], spec.revision_history_limit)
    with _noting(failures, "its labels are not copied to metadata.labels"):
        if patch := mirror_patch(attempt.resource, labels):
            objects = attempt.context.objects
            attempt.resource = await objects.update_metadata(attempt.resource, **patch)
    for error in failures.values():
        if isinstance(error, StaleError):
            raise error
    return "; ".join(f"{what}: {error}" for what, error in failures.items()) or None


@contextmanager
def _noting(failures: dict[str, ClusterError], what: str) -> Iterator[None]:
    try:
        yield
    except ClusterError as error:
        failures[what] = error


def _count_stranded(
    attempt: Attempt, catalog: Catalog, gates: Gates, live: Model, moves: Moves
) -> None:
    """The count follows the store until none is left."""
    counted = attempt.status.get("stranded", {})
    if not (gates.has_scanned_for(live) or counted):
        gates.stop_scanning()
        return
    try:
        found = gates.scan(attempt.resource, live, None, moves, catalog.store)
    except PendingError:
        if attempt.resource.has_new_request or counted.get("held"):
            raise
    else:
        attempt.fields["stranded"] = found.as_status()
