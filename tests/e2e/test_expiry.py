import json
import time
from datetime import UTC, datetime

import pytest

from testbed.proxy import DOWN
from tests.e2e.space import MODEL, entry
from tests.e2e.test_why import BANS

PAST = "2020-01-01T00:00:00Z"
A, B = "user:a viewer doc:1", "user:b viewer doc:1"


def soon(seconds=4):
    return datetime.fromtimestamp(int(time.time()) + seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def until(spelled, moment):
    return entry(spelled) | {"expiresAt": moment}


def revoked_at(space, user):
    changes = reversed(space.openfga.changes(space.store_id))
    return datetime.fromisoformat(
        next(c for c in changes if c["tuple_key"]["user"] == user)["timestamp"]
    )


def test_an_entry_expires_and_its_resource_stays_ready(space):
    space.with_model(revocationLimit=0)
    first, last = soon(), "2099-01-01T01:00:00+01:00"
    space.tuples("t", until(A, first), until(B, "2100-01-01T00:00:00Z"), expiresAt=last)
    before = space.ready("FGATuple", "t")
    assert (before["applied"], before["expired"], before["nextExpiry"]) == (2, 0, first)
    assert first in space.kubectl("get", "fgatuple").stdout
    version = space.get("FGATuple", "t")["metadata"]["resourceVersion"]
    query = {"watch": "true", "resourceVersion": version}
    with space.cluster.http.stream("GET", space.path("FGATuple"), params=query) as events:
        after = json.loads(next(events.iter_lines()))["object"]
    status = after["status"]
    assert (after["metadata"]["generation"], status["conditions"][0]["status"]) == (1, "True")
    assert (status["declared"], status["applied"], status["expired"]) == (2, 1, 1)
    assert status["nextExpiry"] == "2099-01-01T00:00:00Z"
    assert revoked_at(space, "user:a") >= datetime.fromisoformat(first)
    assert A in space.event("TuplesExpired")
    space.nudge("FGATuple", "t")
    assert list(space.stored()) == [B]
    space.tuples("t", A, B)
    assert "expired" not in space.ready("FGATuple", "t")
    space.holds(A, B)


def test_a_shared_tuple_lasts_until_its_last_owners_time(space):
    space.with_model()
    last = soon(6)
    space.tuples("early", A, expiresAt=soon(3))
    space.config_map(
        "file", {"t.csv": f"user;relation;object;Expires At\n{A.replace(' ', ';')};{last}\n"}
    )
    space.tuples("late", configMapRef={"name": "file", "key": "t.csv"})
    space.holds(A)
    space.holds()
    assert revoked_at(space, "user:a") >= datetime.fromisoformat(last)
    assert len(space.openfga.changes(space.store_id)) == 2


def test_a_block_expires_without_the_wait_for_lifts(lone, start_operator):
    start_operator("--lift-window=600")
    lone.store()
    lone.model(dsl=BANS)
    lone.tuples("t", A, until("user:a banned doc:1", soon()))
    lone.holds(A, "user:a banned doc:1")
    lone.holds(A)


def test_what_had_expired_on_arrival_is_not_written_and_does_not_stay(space):
    space.with_model()
    space.openfga.write(space.store_id, A)
    space.tuples("t", A, B, expiresAt=PAST)
    space.holds()
    assert space.ready("FGATuple", "t")["expired"] == 2
    assert len(space.openfga.changes(space.store_id)) == 2
    space.openfga.write(space.store_id, A)  # from now on it is the application's
    space.nudge("FGATuple", "t")
    assert list(space.stored()) == [A]


@pytest.mark.parametrize("trouble", ["unreadable", "held", "suspended", "outage"])
def test_no_trouble_and_no_restart_keeps_a_grant_past_its_time(
    lone, start_operator, proxy, trouble
):
    operator, source = start_operator(url=proxy.url), {"name": "file", "key": "t.json"}
    lone.with_model(revocationLimit=0)
    moment = soon(5)
    lone.config_map("file", {"t.json": json.dumps([entry(A) | {"expires_at": moment}, entry(B)])})
    lone.tuples("t", configMapRef=source)
    lone.ready("FGATuple", "t")
    if trouble == "suspended":
        lone.tuples("t", configMapRef=source, suspend=True)
    elif trouble == "outage":
        proxy.fail(DOWN, lambda call: True)
    else:
        lone.config_map("file", {"t.json": "[" if trouble == "unreadable" else "[]"})
        lone.reason(
            "FGATuple", "t", "SourceInvalid" if trouble == "unreadable" else "RevocationsHeld"
        )
    operator.stop()
    start_operator(url=proxy.url)
    if trouble == "outage":
        lone.reason("FGATuple", "t", "StoreNotReady")
        proxy.heal()
    lone.holds(B)
    assert revoked_at(lone, "user:a") >= datetime.fromisoformat(moment)


@pytest.mark.parametrize("moment", ["2027-01-31T18:00:00", "2027-01-31", "2027-02-30T18:00:00Z"])
def test_the_cluster_and_validate_refuse_an_unclear_time(space, moment):
    spec = {"storeRef": {"name": "s"}, "tuples": [until(A, moment)]}
    assert "spec.tuples[0].expiresAt" in space.try_apply("FGATuple", "t", spec=spec).text
    manifest = {"apiVersion": "fgaops.dev/v1alpha1", "kind": "FGATuple", "metadata": {"name": "t"}}
    result = space.command("validate", "-f", "-", stdin=json.dumps(manifest | {"spec": spec}))
    assert (result.exit_code, f"expiresAt: '{moment}'" in result.stdout) == (1, True)


def test_import_carries_a_time_and_validate_and_plan_say_that_it_has_passed(space, tmp_path):
    space.with_model()
    (file := tmp_path / "t.yaml").write_text(json.dumps([entry(A) | {"expires_at": PAST}]))
    manifest = space.command("import", file, "--store=s").stdout
    assert (
        f"1 tuple has expired: {A}" in space.command("validate", "-f", "-", stdin=manifest).stdout
    )
    plan = space.command("plan", "-f", "-", stdin=manifest)
    assert (plan.exit_code, f"# expired: {A}" in plan.stdout) == (0, True)


def test_an_expired_tuple_that_was_never_held_goes_after_any_delay(space):
    space.with_model()
    space.openfga.write(space.store_id, A, B)
    space.tuples("t", A, expiresAt=PAST, suspend=True)
    space.reason("FGATuple", "t", "Suspended")
    space.tuples("t", A, expiresAt=PAST)
    space.holds(B)
    space.ready("FGATuple", "t")
    space.tuples("t", B, expiresAt=PAST)
    space.holds()


def test_both_forms_of_a_renamed_tuple_expire(space):
    space.with_model(revocationLimit=0)
    space.tuples("t", "user:a editor doc:1")
    space.ready("FGATuple", "t")
    space.model(dsl=MODEL.replace("editor", "writer"))
    space.tuples("t", "user:a writer doc:1", expiresAt=soon(6))
    space.holds("user:a editor doc:1", "user:a writer doc:1")
    space.holds()
