"""The FGAModelRevisions of one FGAModel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import orjson

from fgaops.language.changes import NO_MODEL, describe_changes, module_changes
from fgaops.language.documents import Json
from fgaops.language.model import Model, StoredModel
from fgaops.planning.modules.parts import recorded
from fgaops.reconcile.context import Context
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.resources.conditions import bounded
from fgaops.resources.labels import kubernetes_labels, without_nulls
from fgaops.resources.model import RevisionSpec
from fgaops.resources.names import MODEL_LABEL, Kind, Ref, shortened
from fgaops.resources.resource import Resource

_MAX_CHANGES = 100


@dataclass(frozen=True)
class History:
    context: Context
    catalog: Catalog
    owner: Resource

    async def next(
        self, live: StoredModel, labels: dict[str, str], current: Json
    ) -> tuple[int, Json | None]:
        """The number of the revision that describes this state, and its spec if it is missing."""
        revisions = self._revisions()
        last = revisions[-1].spec(RevisionSpec) if revisions else None
        if last and (last.model_id, last.labels) == (live.id, labels):
            return last.revision, None
        status = self.owner.status
        unchanged = (status.get("modelId"), status.get("labels", {})) == (live.id, labels)
        # If someone deleted the live revision, it returns under its own number.
        reported = status.get("revision", 0) - 1 if unchanged else status.get("revision", 0)
        number = await self._free_number(max(reported, last.revision if last else 0) + 1)
        return number, {
            "model": self.owner.ref.name,
            "revision": number,
            "storeId": self.catalog.store.id,
            "modelId": live.id,
            "digest": live.model.digest,
            "labels": labels,
            "metadata": without_nulls(self.owner.metadata),
            "changes": await self._changes(last, live, labels, current),
            **({"modules": current["modules"]} if "modules" in current else {}),
        }

    async def create(self, spec: Json) -> None:
        labels = kubernetes_labels(spec["labels"]) | {MODEL_LABEL: shortened(spec["model"], 63)}
        metadata = {**self._ref(spec["revision"])._asdict(), "labels": labels}
        body = {"metadata": metadata | {"ownerReferences": self.owner.as_owner()}, "spec": spec}
        await self.context.objects.create(Kind.REVISION, body)

    async def adopt_orphans(self) -> None:
        for revision in self.context.cache.orphans_in(self.owner.ref.namespace):
            if orjson.loads(revision.spec_json).get("model") == self.owner.ref.name:
                await self.context.objects.add_owner(revision, self.owner)

    async def prune(self, live: int, limit: int) -> None:
        past = [r for r in self._revisions() if _number(r) != live and not r.deleting]
        for revision in past[: max(0, len(past) - (limit - 1))]:
            await self.context.objects.delete(revision)

    def _revisions(self) -> list[Resource]:
        return sorted(self.context.cache.owned_by(Kind.REVISION, self.owner), key=_number)

    def _ref(self, number: int) -> Ref:
        return Ref(self.owner.ref.namespace, f"{shortened(self.owner.ref.name, 240)}-{number}")

    async def _free_number(self, number: int) -> int:
        while taken := self.context.cache.get(Kind.REVISION, self._ref(number)):
            if taken.owner_uid not in ("", self.owner.uid) and not taken.deleting:
                # Of an earlier FGAModel of this name; the garbage collector is on its way.
                await self.context.objects.delete(taken)
            else:
                number += 1
        return number

    async def _changes(
        self, last: RevisionSpec | None, live: StoredModel, labels: dict[str, str], status: Json
    ) -> list[str]:
        model_id, model = live
        if last and last.digest == model.digest:
            changes = [] if last.model_id == model_id else ["wrote the same model again"]
        else:
            before = await self.catalog.get(last.model_id) if last else None
            changes = describe_changes(before or NO_MODEL, model)
            if "modules" in status or (last and last.modules):
                changes[:0] = _module_changes(before or NO_MODEL, model, status)
        changes += _label_changes(last.labels if last else {}, labels)
        if (more := len(changes) - _MAX_CHANGES) > 0:
            changes[_MAX_CHANGES:] = [f"and {more:,} more"]
        return [bounded(change, 512) for change in changes]


def _number(revision: Resource) -> int:
    digits = revision.ref.name.rpartition("-")[2]
    return int(digits) if digits.isdecimal() else 0


def _module_changes(old: Model, new: Model, status: Json) -> Iterator[str]:
    parts = recorded(status).values()
    for name, verb in module_changes(old, new):
        whose = ", ".join(str(part) for part in parts if part.module_name == name)
        yield f"{verb} module {name}" + f" ({whose})" * bool(whose)


def _label_changes(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    for key in sorted({*old, *new}):
        if key not in new:
            yield f"removed label {key}"
        elif old.get(key) != new[key]:
            yield f"set label {key}={new[key]}"
