"""A cluster with policies, quotas, webhooks and other operators."""

import json
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from testbed.admission import applied, hanging_webhook, policy
from testbed.cluster import running_cluster
from testbed.processes import wait_for
from tests.e2e.space import MODEL, WATCHED, Space, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
PUBLISH = {"configMapName": "ids"}
KOPFS = "kopf.zalando.org/KopfFinalizerMarker"
_INTO_FORCE_SECONDS = 2


@pytest.fixture(scope="module")
def own_cluster():
    with running_cluster(also=["resourcequota"]) as cluster:
        cluster.install_crds()
        yield cluster


def edited(number):
    return MODEL.replace("type team", f"type more{number}\ntype team")


def published_id(space):
    return (space.get("ConfigMap", "ids") or {}).get("data", {}).get("FGA_MODEL_ID")


def revisions(space):
    return [item["spec"]["revision"] for item in space.list("FGAModelRevision")]


def enforce(stack, context):
    found = stack.enter_context(context)
    time.sleep(_INTO_FORCE_SECONDS)
    return found


def test_a_refused_revision_costs_only_the_history(lone, start_operator):
    with policy(lone.cluster, lone.name, "fgamodelrevisions", "false"):
        time.sleep(_INTO_FORCE_SECONDS)
        start_operator()
        lone.store()
        lone.model(publish=PUBLISH, labels={"stage": "live"})
        status = lone.ready("FGAModel", "m", "revision is not recorded", "the house rule")
        assert (published_id(lone), status["labels"]) == (status["modelId"], {"stage": "live"})
        assert lone.list("FGAModel", "stage=live")
        assert "the house rule" in lone.event("NotRecorded")
    lone.until("FGAModel", "m", lambda m: "recorded" not in str(m["status"]["conditions"]))
    assert revisions(lone) == [1]


@pytest.mark.parametrize(("limit", "kept"), [(1, [3]), (2, [2, 3])])
def test_a_quota_equal_to_the_history_limit_clears(lone, start_operator, limit, kept):
    counted = "count/fgamodelrevisions.fgaops.dev"
    path = f"/api/v1/namespaces/{lone.name}/resourcequotas/q"

    lone.kubectl("create", "quota", "q", f"--hard={counted}={limit}")
    wait_for(lambda: lone.cluster.http.get(path).json()["status"].get("used"))
    start_operator()
    lone.store()
    for number in (1, 2, 3):
        lone.model(dsl=edited(number), publish=PUBLISH, revisionHistoryLimit=limit)
        assert lone.ready("FGAModel", "m")["modelId"] == published_id(lone)
        wait_for(lambda n=number: n in revisions(lone), 60)
    assert revisions(lone) == kept


@pytest.mark.parametrize(
    "resource",
    ["configmaps", "fgamodelrevisions", "fgamodels/status", "fgastores/status", "events"],
)
def test_a_revocation_passes_a_write_that_hangs(lone, start_operator, stack, resource):
    start_operator()
    lone.with_model().tuples("t", A, B, C)
    lone.ready("FGATuple", "t")
    hanging = enforce(stack, hanging_webhook(lone.cluster, lone.name, resource))
    lone.store(metadata={"edited": True})
    lone.model(dsl=edited(1), publish=PUBLISH)
    wait_for(lambda: hanging)
    first = hanging[0]
    for left in ([A, B], [A]):
        lone.tuples("t", *left)
        wait_for(lambda left=left: lone.stored().keys() == set(left), 12)
    assert first in hanging


def test_a_webhook_s_failure_is_named_and_its_end_is_noticed(lone, start_operator):
    start_operator()
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    with hanging_webhook(lone.cluster, lone.name, "configmaps", "fgatuples", seconds=3):
        time.sleep(_INTO_FORCE_SECONDS)
        lone.model(publish=PUBLISH)
        lone.tuples("new", B)
        lone.reason("FGAModel", "m", "KubernetesError", "hang.example.com")
        lone.reason("FGATuple", "new", "KubernetesError", "hang.example.com")
        lone.tuples("t")
        lone.holds()
    assert lone.ready("FGAModel", "m")["modelId"] == published_id(lone)
    lone.holds(B)


def test_another_namespace_s_webhook_holds_up_nothing(lone, start_operator, stack):
    other = Space(lone.cluster, lone.openfga)
    start_operator("-n", other.name)
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    hanging = enforce(
        stack, hanging_webhook(lone.cluster, other.name, "fgastores/status", "events")
    )
    for number in range(50):
        other.store(f"s{number}")
    wait_for(lambda: len(hanging) >= 16)
    first = hanging[0]
    lone.tuples("t", A)
    wait_for(lambda: lone.stored().keys() == {A}, 12)
    lone.store(metadata={"edited": True})
    lone.event("MetadataChanged")
    assert first in hanging


def test_others_marks_on_the_config_map_outlast_a_new_model(lone, start_operator):
    start_operator()
    lone.store()
    lone.model(publish=PUBLISH | {"labels": {"ours": "1"}, "annotations": {"ours": "1"}})
    lone.ready("FGAModel", "m")
    keeper = lone.config_map("keeper", {})["metadata"]
    owners = lone.get("ConfigMap", "ids")["metadata"]["ownerReferences"]
    owners.append({"apiVersion": "v1", "kind": "ConfigMap", "name": "keeper", "uid": keeper["uid"]})
    marks = {
        "labels": {"theirs": "1"},
        "annotations": {"reloader.stakater.com/match": "true"},
        "finalizers": ["example.com/keep"],
        "ownerReferences": owners,
    }
    lone.patch("ConfigMap", "ids", metadata=marks)
    lone.model(dsl=edited(1), publish=PUBLISH)
    assert lone.ready("FGAModel", "m")["modelId"] == published_id(lone)
    metadata = lone.get("ConfigMap", "ids")["metadata"]
    del metadata["annotations"]["fgaops.dev/published"]
    assert {field: metadata[field] for field in marks} == marks | {
        "labels": WATCHED | {"theirs": "1"}
    }


def test_another_kopf_operator_s_finalizer_stays(lone, start_operator, api_proxy):
    start_operator(kubeconfig=api_proxy.kubeconfig)
    lone.with_model().config_map("files", {"t.json": "[]"})
    lone.tuples("t", A, B)
    lone.ready("FGATuple", "t")
    marked = [("ConfigMap", "files"), ("FGAModel", "m"), ("FGATuple", "t")]
    marked.append(("FGAModelRevision", "m-1"))
    for kind, name in marked:
        theirs = [*lone.get(kind, name)["metadata"].get("finalizers", ()), KOPFS]
        lone.patch(kind, name, metadata={"finalizers": theirs})
    lone.model(dsl=edited(1), revisionHistoryLimit=1)
    lone.delete("FGATuple", "t", wait=False)
    lone.holds()
    lone.until("FGATuple", "t", lambda t: t["metadata"]["finalizers"] == [KOPFS])
    lone.nudge("FGAModel", "m")
    assert all(KOPFS in lone.get(*each)["metadata"]["finalizers"] for each in marked)
    assert sum(call.method == "DELETE" for call in api_proxy.calls) == 1


def test_the_lease_gets_the_labels_that_a_policy_demands(lone, start_operator, stack):
    rule = "has(object.metadata.labels) && 'team' in object.metadata.labels"
    enforce(stack, policy(lone.cluster, lone.name, "leases", rule))
    refused = start_operator(elect=True, wait=False)
    assert refused.popen.wait(60) == 1
    assert "--lease-label" in refused.log.read_text()
    start_operator("--lease-label=team=authz", "--lease-annotation=a/b=c=d", elect=True)
    lone.with_model()
    [lease] = json.loads(lone.kubectl("get", "leases", "-o", "json").stdout)["items"]
    assert lease["metadata"]["annotations"] == {"a/b": "c=d"}


@pytest.mark.parametrize("response", ["Reject", "Queue"])
def test_the_lease_outlasts_a_tight_priority_level(lone, start_operator, stack, tmp_path, response):
    lone.kubectl("create", "serviceaccount", "op")
    binding = ("clusterrolebinding", lone.name, "--clusterrole=cluster-admin")
    lone.kubectl("create", *binding, f"--serviceaccount={lone.name}:op")
    token = lone.kubectl("create", "token", "op").stdout.strip()
    queuing = {"queuing": {"queues": 1, "handSize": 1, "queueLengthLimit": 5}}
    limited = {"nominalConcurrencyShares": 1, "borrowingLimitPercent": 0, "lendablePercent": 0}
    limited["limitResponse"] = {"type": response} | (queuing if response == "Queue" else {})
    anything = {"verbs": ["*"], "apiGroups": ["*"], "resources": ["*"], "namespaces": ["*"]}
    subject = {"kind": "ServiceAccount", "serviceAccount": {"namespace": lone.name, "name": "op"}}
    flow = {"priorityLevelConfiguration": {"name": lone.name}, "matchingPrecedence": 500}
    flow["rules"] = [{"subjects": [subject], "resourceRules": [anything]}]
    common = {"apiVersion": "flowcontrol.apiserver.k8s.io/v1", "metadata": {"name": lone.name}}
    kubeconfig = lone.cluster.write_kubeconfig(tmp_path / "limited", token=token)
    operator = start_operator("--lease-duration=6", kubeconfig=kubeconfig, elect=True)
    lone.store()
    lone.ready("FGAStore", "s")
    level = {"kind": "PriorityLevelConfiguration", "spec": {"type": "Limited", "limited": limited}}
    enforce(
        stack, applied(lone.cluster, common | level, common | {"kind": "FlowSchema", "spec": flow})
    )
    for number in range(300):
        lone.tuples(f"t{number}", f"user:{number} viewer doc:1")
    lone.model()  # so that all are due at once, however slowly they were created
    wait_for(lambda: operator.popen.poll() is not None or len(lone.stored()) == 300, 120)
    assert operator.popen.poll() is None
    metrics = lone.cluster.http.get("/metrics").text.splitlines()
    assert any("rejected_requests_total" in line and lone.name in line for line in metrics)


def with_a_delegate(lone, start_operator):
    guest = Space(lone.cluster, lone.openfga)
    start_operator("-n", guest.name)
    lone.with_model(delegations=[{"namespace": guest.name, "objects": ["doc:*"]}])
    return guest, {"storeRef": {"name": "s", "namespace": lone.name}}


def test_retain_keeps_tuples_while_their_resources_cannot_go(lone, start_operator):
    guest, ref = with_a_delegate(lone, start_operator)
    retained = [(space, f"r{number}") for number in range(5) for space in (lone, guest)]
    for space, name in retained:
        space.tuples(name, f"user:{name} viewer doc:{space.name}", deletionPolicy="Retain", **ref)
        space.ready("FGATuple", name)
    before = lone.stored()
    with ExitStack() as refusals:
        refusals.enter_context(policy(lone.cluster, lone.name, "fgatuples", "false"))
        enforce(refusals, policy(lone.cluster, lone.name, "fgastores/status", "false"))
        for space, name in retained:
            space.delete("FGATuple", name, wait=False)
            time.sleep(0.2)
        time.sleep(4)
    for space, name in retained:
        space.gone("FGATuple", name)
    assert lone.stored() == before


def test_a_refused_status_holds_no_expiry_and_no_end_of_a_delegation(lone, start_operator, stack):
    guest, ref = with_a_delegate(lone, start_operator)
    ending = entry(A) | {"expiresAt": (datetime.now(UTC) + timedelta(seconds=9)).isoformat()}
    guest.tuples("g", ending, B, **ref)
    guest.ready("FGATuple", "g")
    enforce(stack, policy(lone.cluster, guest.name, "fgatuples/status", "false"))
    guest.tuples("g", ending, B, C, **ref)
    lone.holds(B)
    lone.store()
    lone.holds()


def test_a_delegates_slow_webhook_holds_up_no_revocation(lone, start_operator, stack):
    guest, ref = with_a_delegate(lone, start_operator)
    lone.tuples("t", A)
    lone.ready("FGATuple", "t")
    enforce(stack, hanging_webhook(lone.cluster, guest.name, "fgatuples/status", allows_after=0.7))
    for number in range(150):
        guest.tuples(f"g{number}", f"user:{number} viewer doc:2", **ref)
    lone.tuples("t")
    wait_for(lambda: A not in lone.stored())
    assert len(lone.stored()) < 140


def test_a_revocation_needs_no_finalizer_and_a_model_no_revision(lone, start_operator, stack):
    start_operator()
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    stack.enter_context(hanging_webhook(lone.cluster, lone.name, "fgamodelrevisions"))
    enforce(stack, hanging_webhook(lone.cluster, lone.name, "fgatuples"))
    body = lone.get("FGATuple", "t")
    body["metadata"].pop("finalizers")  # as kubectl replace does
    body["spec"]["tuples"] = [entry(A)]
    as_kubectl = {"fieldManager": "kubectl"}
    lone.cluster.http.put(
        lone.path("FGATuple", "t"), json=body, params=as_kubectl
    ).raise_for_status()
    lone.holds(A)
    lone.model(dsl=edited(1))
    lone.ready("FGAModel", "m", "revision is not recorded: waiting")
