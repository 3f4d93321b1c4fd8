"""Keeps what follows from an FGAModel's live model: published IDs, revisions and the count."""

from fgaops.language.model import Model, StoredModel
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


async def keep_live(attempt: Attempt, catalog: Catalog, draft: Draft) -> None:
    """Through a bad edit too, workloads keep usable IDs, and status follows the live model."""
    if catalog.settings(attempt.resource).is_suspended:
        return
    live = await catalog.live_for(attempt.status)
    try:
        if await publish_ids(attempt, draft.spec) and live:
            await start_drains(attempt, catalog, live.model)
    finally:
        if live:
            await _record(attempt, catalog, draft, live)
    is_scanning_for_edit = draft.edit and (not draft.edit.is_held or "stranded" in draft.learned)
    if live and not is_scanning_for_edit:
        _count_stranded(attempt, catalog, draft.gates, live.model)


async def _record(attempt: Attempt, catalog: Catalog, draft: Draft, live: StoredModel) -> None:
    spec, labels = draft.spec, attempt.status.get("labels", {})
    if spec and draft.edit is None and draft.stop is None:
        labels = normalised(spec.labels)
    history = History(attempt.context, catalog, attempt.resource)
    await history.adopt_orphans()
    revision = await history.record(live.id, live.model, labels)
    attempt.fields |= {"revision": revision, "labels": labels or None}
    if spec:
        await history.prune(revision, spec.revision_history_limit)
    if patch := mirror_patch(attempt.resource, labels):
        attempt.resource = await attempt.context.objects.update_metadata(attempt.resource, **patch)


def _count_stranded(attempt: Attempt, catalog: Catalog, gates: Gates, live: Model) -> None:
    """The count follows the store until none is left."""
    counted = attempt.status.get("stranded", {})
    if not (gates.has_scanned_for(live) or counted):
        gates.stop_scanning()
        return
    try:
        found = gates.scan(attempt.resource, live, None, catalog.store)
    except PendingError:
        if attempt.resource.has_new_request or counted.get("held"):
            raise
    else:
        attempt.fields["stranded"] = found.as_status()
