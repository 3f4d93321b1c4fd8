"""The published ConfigMap, beside the marks of others."""

import pytest

from fgaops.planning.published import is_orphan, is_up_to_date, published, with_ours
from fgaops.resources.model import Publish
from fgaops.resources.names import FIELD_MANAGER, PUBLISHED_DIGEST, Kind
from fgaops.resources.resource import Resource
from tests.e2e.space import WATCHED
from tests.pure.making import resource

OWNER, DATA = resource(Kind.MODEL, "m"), {"FGA_MODEL_ID": "1"}


def body_for(data=DATA, **marks):
    return published(OWNER, Publish.model_validate({"configMapName": "ids", **marks}), data)


def stored(body, **metadata):
    return Resource.of(Kind.CONFIG_MAP, body | {"metadata": body["metadata"] | metadata})


def set_by(manager, field, *keys):
    owned = {f"f:{key}": {} for key in keys}
    return {"manager": manager, "fieldsV1": {"f:metadata": {f"f:{field}": owned}}}


def test_it_has_the_marks_of_the_spec_and_a_digest_of_them():
    body = body_for(labels={"a": "1"}, annotations={"b": "2"})
    assert len(body["metadata"]["annotations"].pop(PUBLISHED_DIGEST)) == 12
    marks = {"labels": WATCHED | {"a": "1"}, "annotations": {"b": "2"}}
    metadata = {"namespace": "n", "name": "ids", "ownerReferences": OWNER.as_owner(), **marks}
    assert body == {"metadata": metadata, "data": DATA}


@pytest.mark.parametrize("field", ["labels", "annotations"])
def test_it_is_outdated_by_our_changes_and_not_by_others(field):
    body = body_for(**{field: {"a": "1"}})
    marks = body["metadata"][field]
    assert is_up_to_date(stored(body), body)
    assert is_up_to_date(stored(body, **{field: marks | {"theirs": "1"}}), body)
    assert not is_up_to_date(stored(body, **{field: marks | {"a": "2"}}), body)
    assert not is_up_to_date(stored(body), body_for())
    assert not is_up_to_date(stored(body), body_for({}, **{field: {"a": "1"}}))
    assert not is_up_to_date(stored(body, ownerReferences=[]), body)


def test_only_one_that_we_published_is_an_orphan():
    edits = {}, {"ownerReferences": []}, {"ownerReferences": [], "annotations": {}}
    assert [is_orphan(stored(body_for(), **edit)) for edit in edits] == [False, True, False]


@pytest.mark.parametrize("field", ["labels", "annotations"])
def test_only_the_marks_that_we_alone_had_set_are_dropped(field):
    body, keeper = body_for(), {"uid": "keeper"}
    managers = [
        set_by(FIELD_MANAGER, field, "former", "both"),
        set_by("reloader", field, "both", "theirs"),
        {"manager": "bare"},
    ]
    present = {field: dict.fromkeys(["former", "both", "theirs"], "1"), "managedFields": managers}
    present |= {"finalizers": ["keep"], "ownerReferences": [keeper, {"uid": OWNER.uid}]}
    marks = {name: body["metadata"][name] for name in ("labels", "annotations")}
    marks[field] = {"both": "1", "theirs": "1"} | marks[field]
    assert with_ours(body, {"metadata": present, "data": {"old": "1"}}) == {
        "metadata": present | marks | {"ownerReferences": [*OWNER.as_owner(), keeper]},
        "data": DATA,
    }


def test_one_with_no_marks_gets_ours():
    body = body_for()
    assert with_ours(body, {"metadata": {"namespace": "n", "name": "ids"}}) == body
