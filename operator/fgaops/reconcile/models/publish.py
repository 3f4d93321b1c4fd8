"""The ConfigMap that delivers a model's IDs to workloads."""

from functools import partial

from fgaops.cluster.errors import ClusterError
from fgaops.planning.published import is_orphan, is_up_to_date, published, with_ours
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.context import Context
from fgaops.resources.conditions import NotReadyError, Reason, stalled, wrong
from fgaops.resources.model import ModelSpec, Publish
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource


async def publish_ids(attempt: Attempt, spec: ModelSpec | None) -> bool:
    """Returns whether pods now get the live ID, as far as the FGAModel gives them any."""
    status, context, owner = attempt.status, attempt.context, attempt.resource
    store = context.cache.get(Kind.STORE, owner.store_ref)
    if spec and store and "modelId" in status and status["storeId"] == store.status.get("storeId"):
        data = {
            "FGA_API_URL": store.status["url"],
            "FGA_STORE_ID": status["storeId"],
            "FGA_MODEL_ID": status["modelId"],
        }
        await _publish(context, owner, spec.publish, data)
        return True
    if spec and spec.publish:
        await _withdraw_foreign_ids(context, owner, spec.publish)
    return False


async def _publish(
    context: Context, owner: Resource, wanted: Publish | None, data: dict[str, str]
) -> None:
    if wanted:
        try:
            await _write(context, owner, wanted, data)
        except ClusterError as error:
            if error.status == 422:  # also a policy's answer, and no watch tells when that goes
                state = stalled(Reason.INVALID_SPEC, f"spec.publish: {error}")
                raise NotReadyError(state, retry_after=0) from None
            raise
    for former in context.cache.owned_by(Kind.CONFIG_MAP, owner):
        if wanted is None or former.ref.name != wanted.config_map_name:
            await context.objects.delete(former)


async def _withdraw_foreign_ids(context: Context, owner: Resource, wanted: Publish) -> None:
    """A copy of a namespace must not send its pods to the original's store until it has its own."""
    copied = context.cache.get(Kind.CONFIG_MAP, Ref(owner.ref.namespace, wanted.config_map_name))
    if copied and is_orphan(copied):
        holder = context.registry.holder(str(copied.data.get("FGA_STORE_ID")))
        if holder and holder.ref.namespace != owner.ref.namespace:
            await context.objects.delete(copied)


async def _write(context: Context, owner: Resource, wanted: Publish, data: dict[str, str]) -> None:
    ref, body = Ref(owner.ref.namespace, wanted.config_map_name), published(owner, wanted, data)
    present = context.cache.get(Kind.CONFIG_MAP, ref) or await _unwatched(context, ref)
    if present is None:
        await context.objects.create(Kind.CONFIG_MAP, body)
    elif present.owner_uid != owner.uid and not is_orphan(present):
        if context.cache.get(Kind.CONFIG_MAP, ref):  # it may have gone before its creation's reply
            await context.objects.refresh(Kind.CONFIG_MAP, ref)
        message = (
            f"ConfigMap {ref.name} exists and is not this FGAModel's; delete it, or name another"
        )
        raise NotReadyError(wrong(Reason.PUBLISH_CONFLICT, message), retry_after=0)
    elif not is_up_to_date(present, body):
        await context.objects.edit(present, partial(with_ours, body))


async def _unwatched(context: Context, ref: Ref) -> Resource | None:
    """Ours with its label removed, or someone else's. Only its metadata is read."""
    body = await context.objects.api.get(Kind.CONFIG_MAP, ref, metadata_only=True)
    return Resource.of(Kind.CONFIG_MAP, body) if body else None
