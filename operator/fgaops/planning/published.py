"""What a published ConfigMap should hold, beside the marks that others have put on it."""

from collections.abc import Iterator

from fgaops.language.documents import Json
from fgaops.language.model import digest_of
from fgaops.resources.model import Publish
from fgaops.resources.names import FIELD_MANAGER, PUBLISHED_DIGEST, WATCH_LABEL
from fgaops.resources.resource import Resource

_MAPS = ("labels", "annotations")


def published(owner: Resource, wanted: Publish, data: dict[str, str]) -> Json:
    # The digest changes when a label leaves the spec, which nothing else would show.
    digest = digest_of([wanted.labels, wanted.annotations])[-12:]
    metadata = {
        "namespace": owner.ref.namespace,
        "name": wanted.config_map_name,
        "labels": wanted.labels | {WATCH_LABEL: "true"},
        "annotations": wanted.annotations | {PUBLISHED_DIGEST: digest},
        "ownerReferences": owner.as_owner(),
    }
    return {"metadata": metadata, "data": data}


def is_up_to_date(present: Resource, body: Json) -> bool:
    return bool(
        present.owner_uid
        and present.data == body["data"]
        and present.labels.items() >= body["metadata"]["labels"].items()
        and present.annotations.items() >= body["metadata"]["annotations"].items()
    )


def is_orphan(config_map: Resource) -> bool:
    """One that we published, and that a restore or `--cascade=orphan` has left without an owner."""
    return not config_map.owner_uid and PUBLISHED_DIGEST in config_map.annotations


def with_ours(body: Json, present: Json) -> Json:
    """`present`, with our data and marks in place of those that we gave it before."""
    theirs, ours = present["metadata"], body["metadata"]
    metadata = dict(theirs)
    for field in _MAPS:
        former = set(_only_ours(theirs, field))
        kept = {k: v for k, v in (theirs.get(field) or {}).items() if k not in former}
        metadata[field] = kept | ours[field]
    [owner] = ours["ownerReferences"]
    others = (o for o in theirs.get("ownerReferences") or () if o["uid"] != owner["uid"])
    metadata["ownerReferences"] = [owner, *others]
    return {"metadata": metadata, "data": body["data"]}


def _only_ours(metadata: Json, field: str) -> Iterator[str]:
    """The API server knows who set each key."""
    keys: dict[bool, set[str]] = {True: set(), False: set()}
    for entry in metadata.get("managedFields") or ():
        owned = entry.get("fieldsV1", {}).get("f:metadata", {}).get(f"f:{field}", {})
        keys[entry.get("manager") == FIELD_MANAGER].update(owned)
    return (key.removeprefix("f:") for key in keys[True] - keys[False])
