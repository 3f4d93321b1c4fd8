"""Finds models by label. Nothing here carries spec.metadata, which workloads must not see."""

from collections.abc import Iterable, Iterator

import orjson

from fgaops.language.documents import Json
from fgaops.resources.labels import normalised
from fgaops.resources.resource import Resource
from fgaops.resources.selectors import Selector


def search(
    selector: Selector, models: Iterable[Resource], revisions: Iterable[Resource] | None = None
) -> list[Json]:
    """What is live now or, given `revisions`, what ever was. Sorted by `position`."""
    found = _current(selector, models) if revisions is None else _past(selector, models, revisions)
    return sorted(found, key=position)


def position(entry: Json) -> tuple[str, str, int]:
    return entry["namespace"], entry["name"], -(entry["revision"] or 0)


def matches(selector: Selector, model: Resource) -> bool:
    return selector.matches(model.labels | _labels(model))


def _labels(model: Resource) -> dict[str, str]:
    # A label that came with a broken edit does not describe the model that is live.
    if "modelId" in model.status:
        return dict(model.status.get("labels", {}))
    return normalised(orjson.loads(model.spec_json).get("labels") or {})


def _current(selector: Selector, models: Iterable[Resource]) -> Iterator[Json]:
    for model in models:
        if matches(selector, model):
            fields = model.status | {"labels": _labels(model)}
            yield _entry(model, model.ref.name, fields, live="modelId" in model.status)


def _past(
    selector: Selector, models: Iterable[Resource], revisions: Iterable[Resource]
) -> Iterator[Json]:
    live = {(model.uid, model.status.get("revision")) for model in models}
    for revision in revisions:
        spec = orjson.loads(revision.spec_json)
        if selector.matches(revision.labels | spec.get("labels", {})):
            is_live = (revision.owner_uid, spec["revision"]) in live
            entry = _entry(revision, spec["model"], spec, live=is_live)
            yield entry | {"created": revision.created, "changes": spec.get("changes", [])}


def _entry(resource: Resource, name: str, fields: Json, *, live: bool) -> Json:
    return {
        "namespace": resource.ref.namespace,
        "name": name,
        **{key: fields.get(key) for key in ("revision", "storeId", "modelId", "digest")},
        "labels": fields.get("labels", {}),
        "live": live,
    }
