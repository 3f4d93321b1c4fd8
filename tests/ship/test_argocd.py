"""The example Applications under a real Argo CD, with the operator running from its image."""

from datetime import UTC, datetime

from testbed.processes import free_port, wait_for
from tests.e2e.space import Space
from tests.ship.manifests import QUICKSTART, STORE_AND_MODEL, manifest, model, store, tuples

A, B, C = (f"user:{name} editor doc:1" for name in "abc")
CONFIRM = "Prune=confirm,Delete=confirm"


def health(app, kind, name):
    return app.resource(kind, name).get("health", {})


def wait_for_health(app, kind, name, status, words=""):
    def holds(_):
        shown = health(app, kind, name)
        return shown.get("status") == status and words in shown["message"]

    app.wait_for(holds)


def approve(app):
    app.annotate("argocd.argoproj.io/deletion-approved", f"{datetime.now(UTC):%FT%TZ}")


def test_the_operator_settles_as_synced(operator_application):
    def has_settled(status):
        operator_application.refresh()  # Argo CD does not look again when a CRD is established
        # Not Healthy, for nothing here counts a Deployment's pods.
        return (status["sync"]["status"], status["health"]["status"]) == ("Synced", "Progressing")

    operator_application.wait_for(has_settled)


def test_the_quickstart_syncs_and_deleting_its_application_revokes(app, cluster, openfga):
    app.sync({path.name: path.read_text() for path in QUICKSTART.iterdir()})
    space = Space(cluster, openfga, app.name)  # only now: Argo CD has to create the namespace
    store_id = space.get("ConfigMap", "docs-fga")["data"]["FGA_STORE_ID"]
    assert openfga.check(store_id, "user:anne viewer document:roadmap")
    app.refresh()
    assert app.status["sync"]["status"] == "Synced"  # what the operator made is not extraneous

    app.delete()
    wait_for(lambda: not app.exists, 120)
    assert openfga.tuples(store_id) == {}
    assert openfga.stores(f"{app.name}/docs") == [store_id]
    wait_for(lambda: not space.list("FGAModelRevision"), 120)
    assert space.versions() == {}


def test_health_follows_the_resources(app, space):
    nowhere = {"server": {"url": f"http://127.0.0.1:{free_port()}"}}
    app.push({"store.yaml": manifest("FGAStore", "s", nowhere)})
    space.reason("FGAStore", "s", "ServerUnavailable")
    app.refresh()  # Argo CD ignores a new message while the health stays the same
    wait_for_health(app, "FGAStore", "s", "Progressing", "ServerUnavailable")
    app.sync({**STORE_AND_MODEL, "t.yaml": tuples("t", A)})
    assert health(app, "FGATuple", "t")["status"] == "Healthy"
    app.push({"model.yaml": model("broken")})
    app.wait_until("Synced", "Degraded")
    assert "ModelInvalid" in health(app, "FGAModel", "m")["message"]


def test_the_actions_suspend_resume_and_reconcile(app, space):
    app.sync({**STORE_AND_MODEL, "t.yaml": tuples("t", A)})
    for resource in (("FGAStore", "s"), ("FGAModel", "m"), ("FGATuple", "t")):
        assert app.actions(*resource) == {"reconcile", "suspend"}
        app.run_action(*resource, "suspend")
        space.reason(*resource, "Suspended")
        app.wait_until("Synced", "Suspended")
        assert app.actions(*resource) == {"resume"}
        app.run_action(*resource, "resume")
        app.wait_until("Synced", "Healthy")
        app.run_action(*resource, "reconcile")
        token = space.get(*resource)["metadata"]["annotations"]["fgaops.dev/requestedAt"]
        space.until(*resource, lambda r, t=token: r["status"].get("lastHandledReconcileAt") == t)


def test_a_misspelt_relation_ends_the_sync_and_holds_back_no_revocation(app, space):
    app.sync({**STORE_AND_MODEL, "a.yaml": tuples("a", A), "b.yaml": tuples("b", B)})
    typo = tuples("typo", "user:d edtior doc:1")
    app.push({"typo.yaml": typo, "later.yaml": tuples("later", C, sync_wave="1")})
    wait_for_health(app, "FGATuple", "typo", "Degraded", "edtior")
    app.wait_for(lambda status: status.get("operationState", {}).get("finishedAt"))

    app.push({"a.yaml": None, "b.yaml": tuples("b")})
    space.holds(C)
    app.sync({"typo.yaml": typo.replace("edtior", "editor")})
    space.holds("user:d editor doc:1", C)


def test_an_edit_that_the_api_server_refuses_holds_back_no_revocation(app, space):
    app.sync({**STORE_AND_MODEL, "a.yaml": tuples("a", A), "b.yaml": tuples("b", B)})
    app.push({"b.yaml": tuples("b", B).replace("name: s", "name: another-store")})
    app.wait_for_sync_to_say("immutable")
    app.push({"a.yaml": None})
    space.holds(B)


def test_prune_last_saves_a_ban_list_whose_new_form_is_refused(app, space):
    ban = "user:mallory banned doc:1"
    old, new = (tuples(name, ban, sync_options="PruneLast=true") for name in ("old", "new"))
    app.sync({**STORE_AND_MODEL, "bans.yaml": old, "a.yaml": tuples("a", A)})
    refused = new.replace("spec:", "spec:\n  deletionPolicy: delete")
    app.push({"bans.yaml": refused, "a.yaml": None})
    app.wait_for_sync_to_say("attempt #2")
    space.holds(ban)
    assert "deletionTimestamp" not in space.get("FGATuple", "old")["metadata"]
    app.sync({"bans.yaml": new})
    assert space.get("FGATuple", "old") is None
    assert str(space.openfga.changes(space.store_id)).count("mallory") == 1


def test_a_misspelt_condition_is_reported_and_grants_nothing(app, space):
    app.sync({**STORE_AND_MODEL, "t.yaml": tuples("t", A)})
    misspelt = tuples("t", A, B).replace("user: user:b", "user: user:b\n    conditon: {name: x}")
    app.push({"t.yaml": misspelt})
    app.wait_for(lambda status: "conditon" in str(status.get("conditions")))
    app.sync({"t.yaml": tuples("t", C)})
    assert "user:b" not in str(space.openfga.changes(space.store_id))


def test_the_last_fgatuple_to_leave_an_application_revokes(app, space):
    space.with_model()
    app.sync({"t.yaml": tuples("t", A), ".gitkeep": ""})
    space.holds(A)
    app.push({"t.yaml": None})
    space.holds()


def test_pruning_a_guarded_store_waits_for_approval(app, space):
    app.sync({"store.yaml": store(sync_options=CONFIRM), ".gitkeep": ""})
    store_id = space.store_id
    app.push({"store.yaml": None})
    app.wait_for_sync_to_say("confirm")
    assert "deletionTimestamp" not in space.get("FGAStore", "s")["metadata"]
    assert space.openfga.stores(f"{app.name}/s") == [store_id]
    approve(app)
    space.gone("FGAStore", "s")
    assert space.openfga.stores(f"{app.name}/s") == []


def test_deleting_the_application_of_a_guarded_store_waits_for_approval(app, space):
    app.sync({**STORE_AND_MODEL, "store.yaml": store(sync_options=CONFIRM)})
    store_id = space.store_id
    app.delete()
    log = space.cluster.folder / "argocd" / "application-controller.log"

    def is_asking():
        lines = log.read_text().splitlines()
        return any(app.name in line and "requires manual confirmation" in line for line in lines)

    wait_for(is_asking)
    assert "deletionTimestamp" not in space.get("FGAStore", "s")["metadata"]
    assert space.openfga.stores(f"{app.name}/s") == [store_id]
    approve(app)
    wait_for(lambda: not app.exists, 120)
    assert space.openfga.stores(f"{app.name}/s") == []
