"""What kubectl apply refuses, with no operator running."""

import pytest

from testbed.cluster import running_cluster
from testbed.processes import wait_for
from testbed.programs import installed
from tests.e2e.space import MODEL, Space, entry
from tests.label_cases import BAD_LABELS, BAD_METADATA, GOOD_LABELS, GOOD_METADATA

STORE = {"storeRef": {"name": "s"}}
TUPLE = entry("user:a viewer doc:1")
ID, OTHER_ID = "01ARZ3NDEKTSV4RRFFQ69G5FAV", "01ARZ3NDEKTSV4RRFFQ69G5FAW"


@pytest.fixture(scope="module")
def cluster():
    with running_cluster(controllers=False) as cluster:
        cluster.install_crds()
        early = Space(cluster, None, "early")
        early.apply("FGAStore", "s", {"k8s.io/x": "y"}, spec={"metadata": {"a": [1]}})
        manifests = cluster.run(installed("fgaops"), "crds", "--admission-policy").stdout
        cluster.kubectl("apply", "--server-side", "-f", "-", stdin=manifests)
        wait_for(lambda: early.try_apply("FGAStore", "probe", spec={}).is_success)
        names = (f"p{n}" for n in range(10**6))
        wait_for(lambda: early.try_apply("FGAStore", next(names), {"k8s.io/x": "y"}).is_error)
        yield cluster


@pytest.fixture
def space(cluster):
    return Space(cluster, None)


def refusal(space, kind, spec, labels=None):
    response = space.try_apply(kind, "x", labels, spec=spec)
    assert response.is_error
    return response.json()["message"]


def test_good_labels_and_metadata_pass(space):
    for labels in (*GOOD_LABELS, {}):
        space.model(labels=labels)
    for metadata in (*GOOD_METADATA, {}):
        space.store(metadata=metadata)
    tools = {"app.kubernetes.io/managed-by": "Helm", "app.kubernetes.io/instance": "shop"}
    assert space.apply("FGAStore", "helm", tools)["status"] == {"observedGeneration": -1}


@pytest.mark.parametrize(("labels", "rule"), BAD_LABELS)
def test_bad_labels_are_refused_by_rule(space, labels, rule):
    assert rule in refusal(space, "FGAModel", STORE | {"dsl": MODEL, "labels": labels})


@pytest.mark.parametrize(("metadata", "rule"), BAD_METADATA)
def test_bad_metadata_is_refused_by_rule(space, metadata, rule):
    assert rule in refusal(space, "FGATuple", STORE | TUPLE | {"metadata": metadata})


def test_an_objects_own_labels_may_not_be_reserved(space):
    assert "reserved" in refusal(space, "FGAStore", {}, {"openfga.dev/x": "y"})


def test_what_was_admitted_earlier_can_still_be_finalized_and_deleted(cluster):
    early = Space(cluster, None, "early")
    early.patch("FGAStore", "s", metadata={"finalizers": ["fgaops.dev/finalizer"]})
    early.delete("FGAStore", "s", wait=False)
    early.patch("FGAStore", "s", metadata={"finalizers": None})
    assert early.get("FGAStore", "s") is None


@pytest.mark.parametrize(
    ("kind", "spec", "words"),
    [
        ("FGAModel", STORE, "exactly one of dsl"),
        ("FGAModel", STORE | {"dsl": "a", "json": "b"}, "exactly one of dsl"),
        ("FGATuple", STORE | TUPLE | {"tuples": []}, "exactly one of user"),
        ("FGATuple", STORE | {"user": "user:a"}, "go together"),
        ("FGAStore", {"server": {"url": "https://user:password@host"}}, "spec.server.url"),
    ],
)
def test_malformed_specs_are_refused(space, kind, spec, words):
    assert words in refusal(space, kind, spec)


@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [
        ("FGATuple", STORE | TUPLE, TUPLE | {"storeRef": {"name": "other"}}),
        ("FGATuple", STORE | TUPLE, TUPLE | {"storeRef": {"name": "s", "namespace": "other"}}),
        ("FGAModel", STORE | {"dsl": "a"}, {"dsl": "a", "storeRef": {"name": "other"}}),
        ("FGAStore", {}, {"name": "shop"}),
        ("FGAStore", {"name": "shop", "suspend": True}, {"suspend": True}),
        ("FGAStore", {"storeId": ID}, {"storeId": OTHER_ID}),
        ("FGAStore", {}, {"storeId": ID}),
    ],
)
def test_immutable_fields(space, kind, before, after):
    space.apply(kind, "x", spec=before)
    assert "immutable" in refusal(space, kind, after)


def test_a_store_may_adopt_the_id_that_it_has(space):
    space.store()
    space.patch("FGAStore", "s", status={"storeId": ID})
    assert space.store(storeId=ID)["spec"]["storeId"] == ID


def test_resources_can_be_selected_by_store(space):
    space.tuples("here")
    space.tuples("there", storeRef={"name": "other"})
    selected = space.kubectl("get", "fgat", "--field-selector=spec.storeRef.name=s", "-o=name")
    assert selected.stdout.split() == ["fgatuple.fgaops.dev/here"]
