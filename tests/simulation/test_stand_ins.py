"""Sends every call of some histories to the real servers too, and compares the replies."""

import json
import re
import uuid
from collections import Counter

import httpx
import pytest

from testbed.cluster import running_cluster
from testbed.openfga import running_openfga
from tests.simulation.answers import ASKERS, Answers
from tests.simulation.designs import DOCS, Design
from tests.simulation.git import FUTURE, GUEST, HOME, NEIGHBOUR, Add
from tests.simulation.openfga import OpenFGA, as_json, key_of, limit_of
from tests.simulation.search import for_histories
from tests.simulation.steps import Commit, Fail, History, Until, Wait
from tests.simulation.world import play

_ID = re.compile(r"\b010{18}\d{6}\b")
_UID = re.compile(r"uid-\d+-")


@pytest.fixture(scope="module")
def worlds():
    edit = [Commit([Add("a", f"user:{name} viewer doc:1")]) for name in ("anne", "eve")]
    overtaken = [Fail("tuple status", "slow"), edit[0], Wait(0.5), edit[1]]  # a conflict
    in_a_write = [edit[0], Until("tuple write"), edit[1]]
    played = [play(History(Design(), [], steps)) for steps in (overtaken, in_a_write)]

    def replay(history):
        if not re.search(f"{FUTURE}|is_too_new", repr(history)):  # which today's CRDs would prune
            played.append(play(history._replace(write_limit=100)))

    for_histories(30, 7, replay)
    return played


def calls_to(server, world):
    return [call for name, *call in world.exchanges if name == server]


def translated(value, pattern, names):
    return json.loads(pattern.sub(lambda found: names[found[0]], json.dumps(value)))


def test_openfga(worlds):
    seen = Counter()
    with running_openfga() as server, httpx.Client(base_url=server.url, trust_env=False) as http:
        for world in worlds:
            seen += _replay_on_openfga(calls_to("openfga", world), server, http)
    assert min(seen[what] for what in (200, 201, 409, "allowed", "denied", "read")) > 0, seen


def _replay_on_openfga(calls, server, http):
    ids, seen, stand_in = {}, Counter(), OpenFGA(100)
    for method, path, fields, (status, reply) in calls:
        stand_in.handle(method, path, fields)
        if path.endswith("/changes") or (method, path) == ("GET", "/stores"):
            continue  # the first goes by the clock, and is compared at the end
        if (fields or {}).get("continuation_token"):
            continue
        real_path, sent = translated([path, fields], _ID, ids)
        real = http.request(method, real_path, **{"json" if method == "POST" else "params": sent})
        assert real.status_code == status, (path, fields, real.text)
        seen[status] += 1
        if status == 201:
            name = "id" if "id" in reply else "authorization_model_id"
            ids[reply[name]] = real.json()[name]
        elif status >= 400:
            assert real.json()["code"] == reply["code"]
        elif path.endswith("/read") and not reply["continuation_token"]:
            assert _tuples(real.json()) == _tuples(reply)
            seen["read"] += 1
        elif path.endswith("/write"):
            seen += _compare_answers(stand_in.stores[path.split("/")[2]], ids, server)
    for store in stand_in.stores.values():
        changes = server.changes(ids[store.id])
        assert _counted(changes) == _counted(change for _, change in store.changes)
    return seen


def _tuples(reply):
    return {key_of(row["key"]): limit_of(row["key"]) for row in reply["tuples"]}


def _counted(changes):
    return Counter((key_of(change["tuple_key"]), change["operation"]) for change in changes)


def _compare_answers(store, ids, server):
    """Under the newest two models, so that tuples which a model does not take are there too."""
    seen = Counter()
    for model_id in sorted(store.models)[-2:]:
        answers = Answers(store.models[model_id], store.tuples)
        checks, expected = [], {}
        for target, relation in ((d, r) for d in DOCS for r in ("can_view", "can_list")):
            for bit, (user, used) in enumerate(ASKERS):
                expected[name := str(len(checks))] = bool(answers.of(target, relation) >> bit & 1)
                asked = {"tuple_key": as_json((user, relation, target)), "context": {"used": used}}
                checks.append(asked | {"correlation_id": name})
        request = {"checks": checks, "authorization_model_id": ids[model_id]}
        result = server.post(f"/stores/{ids[store.id]}/batch-check", request)["result"]
        assert {name: answer["allowed"] for name, answer in result.items()} == expected
        seen.update("allowed" if answer else "denied" for answer in expected.values())
    return seen


def test_the_api_server(worlds):
    seen = Counter()
    with running_cluster(controllers=False) as cluster:
        cluster.install_crds()
        for world in worlds:
            seen += _replay_on_kubernetes(calls_to("kubernetes", world), cluster.http)
    assert min(seen[what] for what in (200, 201, 409, "deleting")) > 0, seen


def _replay_on_kubernetes(calls, http):
    spaces = {name: f"{name}-{uuid.uuid4().hex[:8]}" for name in (HOME, GUEST, NEIGHBOUR)}
    for name in spaces.values():
        http.post("/api/v1/namespaces", json={"metadata": {"name": name}}).raise_for_status()
    uids, versions, seen = {}, {}, Counter()
    for method, path, body, (status, reply) in calls:
        real_path = re.sub(r"(?<=/namespaces/)\w+", lambda found: spaces[found[0]], path)
        sent = translated(body, _UID, uids)
        metadata = (sent or {}).get("metadata", {})
        metadata.pop("namespace", None)
        if "resourceVersion" in metadata:
            metadata["resourceVersion"] = versions[metadata["resourceVersion"]]
        for own in ("creationTimestamp", "deletionTimestamp", "generation"):
            metadata.pop(own, None)
        kind = "merge-patch+json" if method == "PATCH" else "json"
        real = http.request(
            method, real_path, json=sent, headers={"content-type": f"application/{kind}"}
        )
        assert real.status_code == status, (method, path, real.text)
        seen[status] += 1
        if status < 300 and "metadata" in (got := real.json()) and got["kind"] != "Status":
            uids[reply["metadata"]["uid"]] = got["metadata"]["uid"]
            versions[reply["metadata"]["resourceVersion"]] = got["metadata"]["resourceVersion"]
            if method == "DELETE" or "deletionTimestamp" not in reply["metadata"] or _stays(reply):
                assert _essence(got) == _essence(translated(reply, _UID, uids)), (method, path)
            seen["deleting"] += "deletionTimestamp" in got["metadata"]
    return seen


def _stays(body):
    return bool(body["metadata"].get("finalizers"))


def _essence(body):
    """A field of status that its CRD lacks would be dropped, and show here."""
    metadata = body["metadata"]
    generation = metadata.get("generation") if "status" in body else None
    return generation, "deletionTimestamp" in metadata, _stays(body), body.get("status")
