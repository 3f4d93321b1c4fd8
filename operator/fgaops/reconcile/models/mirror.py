"""Copies spec.labels onto the FGAModel itself, so that kubectl can select by them."""

from collections.abc import Mapping
from contextlib import suppress

import orjson

from fgaops.language.documents import Json
from fgaops.resources.labels import kubernetes_labels
from fgaops.resources.names import MIRRORED_LABELS
from fgaops.resources.resource import Resource


def mirror_patch(resource: Resource, labels: Mapping[str, str]) -> Json:
    """The change to `metadata`; empty if none is needed. A user's own label always stays."""
    recorded = _recorded(resource)
    present = resource.labels
    ours = {key for key, value in recorded.items() if present.get(key) == value}
    wanted = {k: v for k, v in kubernetes_labels(labels).items() if k in ours or k not in present}
    if wanted == recorded and ours == wanted.keys():
        return {}
    note = orjson.dumps(wanted, option=orjson.OPT_SORT_KEYS).decode() if wanted else None
    return {"labels": dict.fromkeys(ours) | wanted, "annotations": {MIRRORED_LABELS: note}}


def _recorded(resource: Resource) -> dict[str, str]:
    with suppress(ValueError, TypeError):
        return dict(orjson.loads(resource.annotations.get(MIRRORED_LABELS, "{}")))
    return {}
