"""The chart's pods at work, on the newest Kubernetes and on the oldest that the docs name."""

import json
import re

import pytest

from testbed import programs
from testbed.cluster import ROOT, running_cluster
from testbed.openfga import running_openfga
from testbed.ship import helm
from tests.e2e.space import MODEL, Space, entries
from tests.ship.manifests import QUICKSTART

KEY = "pre-shared"


@pytest.fixture(scope="module")
def openfga():
    with running_openfga(token=KEY) as server:
        yield server


@pytest.fixture(
    scope="module",
    params=[programs.OLDEST_API_SERVER, programs.API_SERVER],
    ids=lambda program: program.version,
)
def cluster(request, release, openfga):
    # The controller manager is the newest, and must not be newer than its API server.
    with running_cluster(program=request.param, controllers=False) as cluster:
        assert cluster.http.get("/version").json()["gitVersion"] == f"v{request.param.version}"
        secret = {"name": "keys", "key": "caller"}
        helm.install(
            cluster,
            release,
            openfga={"url": openfga.url, "tokenSecretRef": {"name": "keys", "key": "openfga"}},
            gateway={
                "enabled": True,
                "config": {"callers": [{"token": "${TOKEN}", "namespaces": ["docs"]}]},
                "extraEnv": [{"name": "TOKEN", "valueFrom": {"secretKeyRef": secret}}],
            },
        )
        keys = (f"--from-literal=openfga={KEY}", "--from-literal=caller=t")
        cluster.kubectl("-n", helm.NAMESPACE, "create", "secret", "generic", "keys", *keys)
        yield cluster


def test_the_oldest_version_here_is_the_one_that_is_promised():
    minor = programs.OLDEST_KUBERNETES_VERSION.rpartition(".")[0]
    assert f">={minor}.0" in (ROOT / "charts" / "fgaops" / "Chart.yaml").read_text()
    pages = " ".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    assert set(re.findall(r"Kubernetes (\S+) or later", pages)) == {minor}


def test_the_pods_grant_decide_revoke_and_stop(cluster, openfga, start_pod):
    operator, gateway = start_pod("fgaops"), start_pod("fgaops-gateway")
    operator.wait_until_ready()
    space = Space(cluster, openfga, "docs")
    space.apply_and_wait(QUICKSTART, "--server-side")
    gateway.wait_until_ready()

    def anne_may_view():
        question = {"subject": "user:anne", "action": {"name": "viewer"}}
        answer = gateway.http.post(
            "/namespaces/docs/models/docs/access/v1/evaluation",
            json=question | {"resource": "document:roadmap"},
            headers={"authorization": "Bearer t"},
        )
        return answer.raise_for_status().json()["decision"]

    assert anne_may_view()
    space.delete("FGATuple", "anne-in-product")
    assert not anne_may_view()
    space.kubectl("delete", "fgatuples", "--all")
    assert openfga.tuples(space.status("FGAStore", "docs")["storeId"]) == {}
    assert (operator.terminate(), gateway.terminate()) == (0, 0)
    lease = cluster.kubectl("-n", helm.NAMESPACE, "get", "lease", "fgaops", "-o=json").stdout
    assert not json.loads(lease)["spec"].get("holderIdentity")


def test_server_side_apply_can_take_back_its_metadata(cluster, openfga, start_pod):
    start_pod("fgaops").wait_until_ready()
    space = Space(cluster, openfga)
    uid = space.apply("ConfigMap", "owner")["metadata"]["uid"]
    applied = {
        "labels": {"team": "a"},
        "annotations": {"example.com/note": "a", "fgaops.dev/requestedAt": "1"},
        "finalizers": ["example.com/keep"],
        "ownerReferences": [{"apiVersion": "v1", "kind": "ConfigMap", "name": "owner", "uid": uid}],
    }
    in_store = {"storeRef": {"name": "x"}}
    specs = {
        "FGAStore": {},
        "FGAModel": in_store | {"dsl": MODEL},
        "FGATuple": in_store | {"tuples": entries("user:a viewer doc:1")},
    }
    for kind, spec in specs.items():
        space.apply(kind, "x", metadata={"name": "x", **applied}, spec=spec)
        space.ready(kind, "x")
        left = space.apply(kind, "x", metadata={"name": "x"}, spec=spec)["metadata"]
        left["finalizers"] = [f for f in left.get("finalizers", ()) if "fgaops.dev" not in f]
        assert {field: left[field] for field in applied if left.get(field)} == {}, kind
