"""The example Kustomization under Flux's real kustomize-controller."""

import pytest
import yaml

from testbed.processes import wait_for
from testbed.programs import HELM
from testbed.ship import helm
from testbed.ship.flux import Kustomization, running_flux
from testbed.ship.pod import Pod
from tests.e2e.conftest import check_log
from tests.ship import runbooks
from tests.ship.manifests import MODEL, QUICKSTART, STORE_AND_MODEL, model, tuples

A, B = (f"user:{name} editor doc:1" for name in "ab")
EVERYONE, BAN = "user:* viewer doc:1", "user:mallory banned doc:1"


@pytest.fixture(scope="module")
def flux(cluster, openfga, release):
    helm.install(cluster, release, openfga={"url": openfga.url}, extraArgs=["--stall-after=3"])
    with running_flux(cluster) as flux, Pod(cluster, helm.NAMESPACE, "fgaops") as pod:
        pod.wait_until_ready()
        yield flux
        check_log(pod.log)


@pytest.fixture
def app(flux):
    return Kustomization(flux)


def test_the_quickstart_syncs_and_a_prune_revokes(app, space):
    app.sync({path.name: path.read_text() for path in QUICKSTART.iterdir()})
    store = space.get("ConfigMap", "docs-fga")["data"]["FGA_STORE_ID"]
    assert space.openfga.check(store, "user:anne viewer document:roadmap")
    app.sync({"tuples.yaml": None})
    wait_for(lambda: space.openfga.tuples(store) == {})


def test_a_suspended_fgatuple_holds_up_no_later_commit(app, space):
    app.sync({**STORE_AND_MODEL, "a.yaml": tuples("a", A), "b.yaml": tuples("b", B)})
    app.push({"a.yaml": tuples("a", A).replace("spec:", "spec:\n  suspend: true")})
    app.wait_until("True", seconds=30)  # well before its timeout
    app.sync({"b.yaml": tuples("b")})
    space.holds(A)


def test_a_cure_from_another_kustomization_clears_the_failure(flux, app, space):
    app.sync(STORE_AND_MODEL)
    grants = Kustomization(flux, space.name)
    grants.push({"t.yaml": tuples("t", "user:a owner doc:1")})
    assert "failed early" in grants.wait_until("False")
    app.sync({"model.yaml": model(MODEL + "    define owner: [user]\n")})
    grants.wait_until("True", seconds=60)  # its interval is ten minutes


def test_a_ban_moves_to_a_dependent_kustomization_in_two_commits(flux, app, space):
    bans = {"bans.yaml": tuples("old-bans", BAN)}
    app.sync({**STORE_AND_MODEL, "public.yaml": tuples("public", EVERYONE), **bans})
    dependent = Kustomization(flux, space.name, dependsOn=[{"name": app.name}])
    dependent.sync({"bans.yaml": tuples("new-bans", BAN)})
    app.sync({"bans.yaml": None})
    space.gone("FGATuple", "old-bans")
    assert str(space.openfga.changes(space.store_id)).count("mallory") == 1
    assert BAN in space.stored()


def test_the_charts_crds_are_not_pruned(app, space, cluster, release):
    rendered = cluster.run(HELM.path(), "template", "fgaops", release.chart).stdout
    crd = next(d for d in yaml.safe_load_all(rendered) if d and "Definition" in d["kind"])
    copy = yaml.safe_dump(crd).replace("fgaops.dev", "copy.example.com")  # ours are in use
    app.sync({"crd.yaml": copy, **STORE_AND_MODEL})
    app.sync({"crd.yaml": None})
    name = yaml.safe_load(copy)["metadata"]["name"]
    assert "deletionTimestamp" not in cluster.kubectl("get", "crd", name, "-o", "yaml").stdout


@pytest.mark.parametrize("reverts_first", [False, True])
def test_the_way_back_from_a_prune(app, space, reverts_first):
    runbooks.take_back_a_prune(app, space, "Flux", reverts_first=reverts_first)


def test_moving_to_another_cluster(app, space, stack, tmp_path):
    runbooks.move_to_another_cluster(app, space, "Flux", stack, tmp_path)
