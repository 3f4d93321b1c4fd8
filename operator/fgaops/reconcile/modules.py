"""Keeps the status and the finalizer of each FGAModule.

It runs beside the stores' workers: a stranger's module has no store, and a team's slow webhook
must delay no pass.
"""

from functools import partial

from fgaops.cluster.errors import NotLeaderError
from fgaops.concurrency import for_each
from fgaops.planning.modules.consent import Consent, stranger
from fgaops.planning.modules.parts import generations_in
from fgaops.planning.sources import version_with_sources
from fgaops.reconcile.attempt import Attempt, unexpected
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Reason, State, ready_condition, waiting
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_AT_ONCE = 16
_UNJUDGED = (None, Reason.MODEL_NOT_READY, Reason.PROGRESSING)


class ModuleReporter:
    def __init__(self, context: Context) -> None:
        self.backlog = Backlog()
        self._context = context
        self._status = StatusWriter(context, self.backlog)
        self._known: dict[Ref, Resource] = {}

    async def run(self) -> None:
        self.backlog.add_all(self._context.cache.all(Kind.MODULE))
        while True:
            await self.backlog.wait()
            await for_each(self.backlog.take(Kind.MODULE), self._reconcile, _AT_ONCE)

    def look_at(self, model: Ref) -> None:
        self.backlog.add_all(self._context.cache.modules_of(model))

    async def _reconcile(self, ref: Ref) -> None:
        module, known = self._context.cache.get(Kind.MODULE, ref), self._known.pop(ref, None)
        if known and (module is None or module.uid != known.uid):
            self._status.forget(known)
        if module and self._context.cache.covers(Kind.MODULE, ref.namespace):
            attempt = Attempt(self._status, module)
            try:
                await attempt.run(partial(self._converge, attempt))
            except NotLeaderError:
                raise
            except Exception as error:  # one team's nonsense stops no other
                unexpected(module, error)
                self.backlog.retry(module)
            self._known[ref] = attempt.resource

    async def _converge(self, attempt: Attempt) -> State | None:
        module, cache, objects = attempt.resource, self._context.cache, self._context.objects
        assert module.model
        is_seen = module.status.get("observedGeneration") == module.generation
        if not cache.covers(Kind.MODEL, module.model.namespace) and (
            is_seen or module.is_protected
        ):
            return None  # another install may be its
        model = cache.get(Kind.MODEL, module.model)
        live = (
            generations_in(model.status).get(module.ref) if model and not model.deleting else None
        )
        is_allowed = module.ref.namespace in Consent.of(model).namespaces
        attempt.fields["liveGeneration"] = live or None
        if live is None and (module.deleting or not is_allowed):
            attempt.resource = await objects.release(module)
        elif not module.deleting:
            attempt.resource = await objects.protect(module)
        if live is None and module.deleting:
            return None
        if model is None or (live is None and not is_allowed):
            return stranger(module.ref.namespace, module.model)
        return self._state(module, model, is_seen)

    def _state(self, module: Resource, model: Resource, is_seen: bool) -> State | None:
        verdict = self._context.board.verdict(model.ref, module.ref)
        is_fresh = verdict and verdict.version == version_with_sources(self._context.cache, module)
        if verdict and is_fresh and verdict.state:
            return verdict.state
        told = ready_condition(module.status) if is_seen else {}
        was_stranger = told.get("message") == stranger(module.ref.namespace, model.ref).message
        is_judged = told.get("reason") not in _UNJUDGED and not was_stranger
        if is_judged and not (verdict and module.is_ready):
            return None  # it stands until it is judged anew, as after a restart
        reason = ready_condition(model.status).get("reason")
        if reason not in (None, Reason.RECONCILED, Reason.PROGRESSING, Reason.MODULE_IN_USE):
            return waiting(Reason.MODEL_NOT_READY, f"{model} is not ready ({reason})")
        return waiting(Reason.PROGRESSING, f"waiting for {model} to go live with this change")
