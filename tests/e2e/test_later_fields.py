"""A cluster whose CRDs are a later release's, as during an upgrade or after a rollback."""

import json
import time

import pytest
import yaml

from testbed.cluster import ROOT
from testbed.processes import wait_for
from testbed.service import Service
from tests.e2e.space import MODEL, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
BAN = "user:a blocked doc:1"
WITH_BANS = MODEL.replace(" or editor", " but not blocked\n    define blocked: [user]")
LATER = {"later": "x"}


def with_a_field_everywhere(schema):
    for child in (*schema.get("properties", {}).values(), *filter(None, [schema.get("items")])):
        with_a_field_everywhere(child)
    if "properties" in schema:
        schema["properties"]["later"] = {"type": "string", "maxLength": 8}


@pytest.fixture(scope="module", autouse=True)
def later_crds(own_cluster):
    for path in ROOT.glob("crds/*.yaml"):
        crd = yaml.safe_load(path.read_text())
        with_a_field_everywhere(
            crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
        )
        own_cluster.kubectl("apply", "--server-side", "-f", "-", stdin=json.dumps(crd))
    yield
    own_cluster.install_crds()


@pytest.fixture
def space(lone, start_operator):
    specs = {"FGAStore": {}, "FGAModel": {"dsl": MODEL}, "FGATuple": {"tuples": []}}
    for kind, spec in specs.items():  # until the API server serves the new schemas
        fields = spec | LATER | ({"storeRef": {"name": "probe"}} if spec else {})
        wait_for(lambda k=kind, f=fields: lone.try_apply(k, "probe", spec=f).is_success)
        lone.delete(kind, "probe")
    start_operator()
    return lone


def test_an_fgatuple_only_revokes(space):
    space.store()
    space.model(dsl=WITH_BANS)
    space.tuples("t", A, B)
    space.ready("FGATuple", "t")
    limited = entry(C, max=1)
    limited["condition"] |= LATER
    space.tuples("t", A, limited, BAN)
    space.reason("FGATuple", "t", "UnknownField", "spec.tuples[1].condition.later", "Upgrade")
    space.holds(A)
    space.nudge("FGATuple", "t")
    assert space.stored().keys() == {A}

    space.tuples("t", A, C, BAN)
    space.holds(A, C, BAN)
    space.tuples("t", A, C, BAN, **LATER)
    space.reason("FGATuple", "t", "UnknownField", "spec.later")
    space.delete("FGATuple", "t")
    assert space.stored() == {}


def test_an_fgamodel_writes_no_model_and_leavers_leave(space):
    space.with_model().tuples("t", A, B)
    space.ready("FGATuple", "t")
    models = space.openfga.models(space.store_id)
    test = {"check": [{"user": "user:a", "object": "doc:1", "assertions": {}} | LATER]}
    space.model(dsl=WITH_BANS, tests=[test])
    space.reason("FGAModel", "m", "UnknownField", "spec.tests[0].check[0].later")
    space.tuples("t", A)
    space.holds(A)
    space.model(dsl="what a later release reads", **LATER)
    space.reason("FGAModel", "m", "UnknownField", "spec.later")
    assert space.openfga.models(space.store_id) == models

    space.model(dsl=WITH_BANS)
    assert space.ready("FGAModel", "m")["modelId"] not in str(models)


def test_an_fgastore_creates_no_store(space):
    space.store(server={"headers": [{"name": "x-a", "value": "1"} | LATER]})
    status = space.reason("FGAStore", "s", "UnknownField", "spec.server.headers[0].later")
    assert "storeId" not in status
    assert (
        space.name not in space.openfga.http.get("/stores", params={"name": f"{space.name}/s"}).text
    )


def test_a_bound_store_takes_only_revocations_and_is_not_deleted(space, stack, tmp_path):
    space.with_model().tuples("t", A, B)
    space.ready("FGATuple", "t")
    store_id, models = space.store_id, space.openfga.models(space.store_id)
    space.store(deletionPolicy="Delete", **LATER)
    space.reason("FGAStore", "s", "UnknownField", "spec.later")
    space.model(dsl=WITH_BANS)
    space.tuples("t", A, C)
    space.reason("FGATuple", "t", "StoreNotReady", "UnknownField")
    space.reason("FGAModel", "m", "StoreNotReady", "UnknownField")
    space.holds(A)
    assert space.openfga.models(store_id) == models

    space.delete("FGATuple", "t")
    assert space.stored() == {}
    space.delete("FGAStore", "s", wait=False)
    space.reason("FGAStore", "s", "UnknownField")
    assert space.openfga.http.get(f"/stores/{store_id}").is_success
    space.patch("FGAStore", "s", spec={"later": None})
    space.gone("FGAStore", "s")
    assert space.openfga.http.get(f"/stores/{store_id}").status_code == 404


def test_a_lost_store_is_not_rebuilt(space):
    space.store()
    store_id = space.store_id
    space.store(**LATER)
    space.reason("FGAStore", "s", "UnknownField")
    space.openfga.http.delete(f"/stores/{store_id}").raise_for_status()
    space.reason("FGAStore", "s", "StoreMissing")
    assert space.reason("FGAStore", "s", "UnknownField")["storeId"] == store_id


def test_the_gateway_deletes_but_does_not_write(space, stack, tmp_path):
    space.with_model().store(**LATER)
    space.reason("FGAStore", "s", "UnknownField")
    space.openfga.write(space.store_id, A)
    callers = [{"name": "w", "token": "a-writers-token", "namespaces": ["*"], "write": ["*"]}]
    config = {"default_model": {"namespace": space.name, "name": "m"}, "callers": callers}
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    arguments = ["gateway", "--config=config.yaml", f"--openfga-url={space.openfga.url}"]
    gateway = stack.enter_context(Service(arguments, space.cluster.kubeconfig, tmp_path))
    gateway.wait_until_ready()

    def send(verb, user):
        fields = {"subject": user, "relation": "viewer", "resource": "doc:1"}
        headers = {"authorization": "Bearer a-writers-token"}
        path = f"/v1/relationships:{verb}"
        return gateway.http.post(path, json={"relationships": [fields]}, headers=headers)

    refusal = send("write", "user:b")
    assert (refusal.status_code, "spec.later" in refusal.text) == (409, True)
    assert send("delete", "user:a").is_success
    assert space.stored() == {}


def test_a_ban_that_moves_in_such_a_store_stays_and_plan_shows_the_revocation(space):
    space.store()
    space.model(dsl=WITH_BANS)
    space.tuples("old", A, B, BAN)
    space.ready("FGATuple", "old")
    space.store(**LATER)
    space.reason("FGATuple", "old", "StoreNotReady")
    space.tuples("new", A, B, BAN)
    space.delete("FGATuple", "old")
    assert space.stored().keys() == {A, B, BAN}

    edit = {"apiVersion": "fgaops.dev/v1alpha1", "kind": "FGATuple", "metadata": {"name": "new"}}
    edit["spec"] = {"storeRef": {"name": "s"}, "tuples": [entry(A), entry(BAN), entry(C)]}
    plan = space.command("plan", "-f", "-", stdin=json.dumps(edit)).output
    assert (f"- {B}" in plan, f"+ {C}" in plan, "spec.later" in plan) == (True, False, True)


def test_an_fgamodel_is_neither_written_again_nor_published(space):
    space.with_model().model("canary", dsl=WITH_BANS)
    space.ready("FGAModel", "canary")
    models = space.openfga.models(space.store_id)
    space.model(publish={"configMapName": "ids"} | LATER)
    space.reason("FGAModel", "m", "UnknownField")
    space.delete("FGAModel", "canary")
    time.sleep(3)  # past every window
    space.nudge("FGAModel", "m")
    assert (space.openfga.models(space.store_id), space.get("ConfigMap", "ids")) == (models, None)
