import json
import socket
from contextlib import contextmanager
from itertools import islice

import pytest

from testbed.processes import wait_for
from testbed.proxy import DOWN, running_proxy
from tests.e2e.gateway.contract import validate
from tests.e2e.space import MODEL, entry


def related(spelled, **context):
    fields = dict(zip(("subject", "relation", "resource"), spelled.split(), strict=True))
    return fields | ({"condition": {"name": "limit", "context": context}} if context else {})


@pytest.fixture(scope="module")
def upstream(module_stack, openfga):
    return module_stack.enter_context(running_proxy(openfga.url))


@pytest.fixture(scope="module")
def config(home):
    home.store()
    home.model(
        dsl=MODEL.replace("condition", "type doc2\n  relations\n    define r: [user]\ncondition")
    )
    granted = [
        "user:anne member team:eng",
        "team:eng#member editor doc:1",
        "user:* viewer doc:1",
        "user:anne r doc2:1",
    ]
    home.tuples("git", *granted, exclusive=[{"object": "doc:1", "relation": "editor"}])
    home.config_map("file", {"t.csv": "user,relation,object\nuser:f,viewer,doc:f\n"})
    home.tuples("filed", configMapRef={"name": "file", "key": "t.csv"})
    for name in ("git", "filed"):
        home.ready("FGATuple", name)
    return {
        "callers": [
            {"token": "writer", "namespaces": [home.name], "write": ["doc:*"]},
            {"token": "reader", "namespaces": [home.name]},
        ],
        "default_model": {"namespace": home.name, "name": "m"},
        "watch": {"heartbeat_seconds": 1},
    }


@pytest.fixture(scope="module")
def gateway(start_gateway, config, upstream):
    gateway = start_gateway(config, url=upstream.url)
    gateway.http.headers["authorization"] = "Bearer writer"
    return gateway


@pytest.fixture
def ask(gateway):
    return lambda path, **body: gateway.http.post(f"/v1/{path}", json=body)


def test_questions(ask):
    assert ask("evaluate", **related("user:anne editor doc:1")).json() == {"decision": True}
    bob = related("user:bob editor doc:1") | {"subject": {"type": "user", "id": "bob"}}
    assert ask("evaluate", **bob).json() == {"decision": False}
    joined = [related("user:bob member team:eng")]
    assert ask("evaluate", **bob, contextual_relationships=joined).json() == {"decision": True}
    error = ask("evaluate", **related("user:bob edtor doc:1")).json()["error"]
    assert error["details"]["expected"] == "one of editor, viewer"
    tree = ask("expand", resource="doc:1", relation="editor").json()["tree"]
    assert tree["root"]["leaf"]["users"]["users"] == ["team:eng#member"]
    mine = ask("resources:list", subject="user:anne", relation="editor", resource_type="doc")
    assert mine.json()["resources"] == ["doc:1"]
    viewers = {"resource": "doc:1", "relation": "viewer"}
    everyone = ["team:eng#member", "user:*", "user:anne"]
    assert ask("subjects:list", **viewers).json()["subjects"] == everyone
    assert ask("subjects:list", **viewers, subject_type="team").json()["subjects"] == everyone[:1]


@pytest.mark.parametrize("limit", [7, 1000])
@pytest.mark.parametrize(
    "wanted",
    [
        {},
        {"subject": "user:anne"},
        {"relation": "editor"},
        {"resource": "doc:1"},
        {"resource": "team"},
        {"subject": "user:anne", "relation": "member"},
        {"subject": "user:anne", "resource": "doc:"},
    ],
    ids=str,
)
def test_relationships_are_listed_by_any_part(ask, home, wanted, limit):
    many = [related(f"user:anne {('viewer', 'editor')[n % 3 == 0]} doc:n{n}") for n in range(120)]
    for start in (0, 60):
        assert ask("relationships:write", relationships=many[start : start + 60]).is_success
    found, token = [], None
    while token != "":
        answer = ask("relationships:list", **wanted, page={"limit": limit, "token": token}).json()
        assert len(answer["relationships"]) <= limit
        found, token = found + answer["relationships"], answer["page"]["next_token"]
    expected = [
        item
        for item in map(related, home.stored())
        if all(item[part].startswith(value) for part, value in wanted.items())
    ]
    assert sorted(found, key=str) == sorted(expected, key=str) != []


def test_writes_are_idempotent_and_a_condition_can_change(ask, home, upstream):
    for limit in (1, 1, 2):
        written = [related("user:w viewer doc:w", max=limit), related("user:w editor doc:w")]
        assert ask("relationships:write", relationships=written).json() == {"count": 2}
        assert home.stored()["user:w viewer doc:w"]["context"] == {"max": limit}
    model_id = home.status("FGAModel", "m")["modelId"].encode()
    assert all(model_id in call.body for call in upstream.calls if call.is_tuple_write)

    tries = iter(range(9))  # the first two meet the conflict, and the third follows the deletion
    upstream.fail(DOWN, lambda call: b'"max":3' in call.body and next(tries) == 2)
    changed = [related("user:w viewer doc:w", max=3)]
    assert ask("relationships:write", relationships=changed).status_code == 503
    upstream.heal()
    assert home.stored()["user:w viewer doc:w"]["context"] == {"max": 2}
    for _ in range(2):
        assert ask("relationships:delete", relationships=written).json() == {"count": 2}
    assert "user:w editor doc:w" not in home.stored()


@pytest.mark.parametrize(
    ("verb", "item", "status", "words"),
    [
        ("delete", related("user:* viewer doc:1"), 409, "/git"),
        ("delete", related("user:f viewer doc:f"), 409, "/filed"),
        ("write", related("user:f viewer doc:f", max=1), 409, "/filed"),
        ("write", related("user:x editor doc:1"), 409, "/git is exclusive"),
        ("write", related("user:x member team:eng"), 403, "team:eng"),
        ("write", related("user:x owner doc:2"), 400, "no relation 'owner'"),
        ("write", related("user:x viewer doc:2") | {"conditon": {}}, 400, "condition"),
    ],
)
def test_one_refusal_stops_the_whole_write(ask, home, verb, item, status, words):
    ask("relationships:write", relationships=[related("user:old viewer doc:2")])
    other = related(f"user:{'old' if verb == 'delete' else 'new'} viewer doc:2")
    before, answer = home.stored(), ask(f"relationships:{verb}", relationships=[other, item])
    assert (answer.status_code, words in answer.json()["error"]["message"]) == (status, True)
    assert home.stored() == before


def test_writing_needs_patterns_and_a_managed_store(ask, gateway, home):
    body = {"relationships": [related("user:f viewer doc:f")]}
    assert ask("relationships:write", **body).json() == {"count": 1}  # just as Git has it
    assert ask("relationships:write", **body, condition={"name": "limit"}).status_code == 400
    reader = {"authorization": "Bearer reader"}
    assert (
        gateway.http.post("/v1/relationships:write", json=body, headers=reader).status_code == 403
    )
    home.store(mode="Observe")
    wait_for(lambda: ask("relationships:write", **body).status_code == 409)
    home.store()
    wait_for(lambda: ask("relationships:write", **body).is_success)


@contextmanager
def watching(gateway, last_id=None, **query):
    """Gives each event as its ID and data; a heartbeat has none."""

    def events(lines):
        fields = {}
        for line in lines:
            name, _, value = line.partition(": ")
            fields[name] = value
            if not line:
                yield fields["id"], None if "event" in fields else json.loads(fields["data"])
                fields = {}

    headers = {"authorization": "Bearer reader"} | ({"last-event-id": last_id} if last_id else {})
    with gateway.http.stream("GET", "/v1/watch", headers=headers, params=query) as response:
        yield events(response.raise_for_status().iter_lines())


def take(events, count):
    return list(islice(((at, data) for at, data in events if data), count))


def test_a_watch_resumes_without_loss_on_another_replica(gateway, start_gateway, config, home):
    names = [f"doc:e{n}" for n in range(330)]
    with watching(gateway, resource_type="doc") as events:
        first_id, _ = next(events)
        home.openfga.write(
            home.store_id, "user:e member team:e", entry("user:e viewer doc:e", max=1)
        )
        home.openfga.write(home.store_id, *(f"user:e viewer {name}" for name in names[:230]))
        [(_, head), *seen] = take(events, 131)
    validate(head, {"$ref": "#/components/schemas/Change"})
    assert head == related("user:e viewer doc:e", max=1) | {
        "operation": "write",
        "time": head["time"],
    }
    other = start_gateway(config)
    with watching(other, seen[-1][0]) as events:
        seen += take(events, 100)
        assert [next(events)[1] for _ in range(2)] == [None, None]
        home.openfga.write(home.store_id, *(f"user:e viewer {name}" for name in names[230:]))
        seen += take(events, 100)
        home.openfga.delete(home.store_id, "user:e viewer doc:e")
        assert take(events, 1)[0][1]["operation"] == "delete"
    in_the_feed = (change["tuple_key"]["object"] for change in home.openfga.changes(home.store_id))
    assert [data["resource"] for _, data in seen] == [n for n in in_the_feed if n in names]
    with watching(other, first_id) as events:
        assert take(events, 1)[0][1]["resource"] in ("team:e", "doc:e")
    assert (
        other.http.get("/v1/watch", headers={"last-event-id": "x", **gateway.http.headers}).json()[
            "error"
        ]["code"]
        == "invalid_event_id"
    )


def test_a_watch_that_starts_after_a_bulk_load_starts_at_its_end(home, start_gateway, config):
    fresh = start_gateway(config)
    home.openfga.write(home.store_id, *(f"user:{n} member team:bulk" for n in range(2600)))
    with watching(fresh) as events:
        home.openfga.write(home.store_id, "user:a member team:after")
        assert take(events, 1)[0][1]["resource"] == "team:after"


def test_a_slow_commit_is_not_skipped(gateway, home, postgres, upstream):
    store, database = home.store_id, home.openfga.database
    hide = "UPDATE changelog SET store = '{}' WHERE object_id = 'slow'"
    with watching(gateway, resource_type="doc") as events:  # it may start a second back
        next(events)
        upstream.fail(DOWN, lambda call: True)
        for name in ("slow", "quick"):
            home.openfga.write(store, f"user:s viewer doc:{name}")
        postgres.sql(database, hide.format("uncommitted"))
        reads = iter(range(10**6))

        def commit_after_one_read(call):
            if call.path.endswith("/changes") and next(reads) == 1:
                postgres.sql(database, hide.format(store))

        upstream.fault = commit_after_one_read
        assert [data["resource"] for _, data in take(events, 2)] == ["doc:slow", "doc:quick"]
    upstream.heal()


def test_clients_share_one_feed_and_a_slow_one_is_dropped(gateway, home, upstream, stack):
    with watching(gateway) as events:
        last_id, _ = next(events)
    streams = [stack.enter_context(watching(gateway, (None, last_id)[n % 2])) for n in range(12)]
    for _ in range(2):
        list(map(next, streams))
    upstream.calls.clear()
    for _ in range(2):
        list(map(next, streams))
    assert 0 < len(upstream.calls) < len(streams)
    stack.close()

    with socket.socket() as slow, watching(gateway) as events:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect(("127.0.0.1", int(gateway.url.rpartition(":")[2])))
        slow.sendall(b"GET /v1/watch HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer reader\r\n\r\n")
        slow.recv(100)
        for n in range(25):
            bulky = (entry(f"user:{i} viewer doc:b{n}", max="0" * 30_000) for i in range(10))
            home.openfga.write(home.store_id, *bulky)
        assert len(take(events, 250)) == 250
        wait_for(lambda: "Dropping a slow client" in gateway.log.read_text())


def test_blocked_users_do_not_cut_a_list_of_subjects_short(new_space, start_gateway):
    space = new_space()
    space.store()
    rule = "define blocked: [user]\n    define can_view: viewer but not blocked\ncondition"
    space.model(dsl=MODEL.replace("condition", f"    {rule}"))
    space.ready("FGAModel", "m")
    users = [f"user:{number:04}" for number in range(1200)]
    members = (f"{user} member team:all" for user in users)
    bans = (f"{user} blocked doc:1" for user in users[::6])
    space.openfga.write(space.store_id, "team:all#member viewer doc:1", *members, *bans)
    gateway = start_gateway({}, "--no-auth")
    question = {"resource": "doc:1", "relation": "can_view", "subject_type": "user"}
    path = f"/namespaces/{space.name}/models/m/v1/subjects:list"
    answer = gateway.http.post(path, json=question).json()
    assert (answer["subjects"], answer.get("context")) == (sorted({*users} - {*users[::6]}), None)


ANNES = {"subject": "user:anne", "relation": "editor"}


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("relationships:list", {"user": "user:anne"}),
        ("relationships:list", {"subject": ""}),
        ("relationships:list", {"subject": {}}),
        ("relationships:list", {"subject": None}),
        ("relationships:list?subject=user:anne", {}),
        ("relationships:list", {"resource": {"type": "doc", "id": ""}}),
        ("relationships:list", {"relation": ""}),
        ("relationships:list", {"resource": "doc:1", "resource_type": "team"}),
        ("relationships:list", {"resource": "doc#editor"}),
        ("relationships:list", {"subject": {"type": "team", "id": "eng", "relaton": "member"}}),
        ("resources:list", ANNES | {"resource_type": "doc:2"}),
        ("resources:list", ANNES | {"resource_type": "doc", "contextual_tuples": [{}]}),
        ("resources:list", ANNES | {"resource_type": "doc", "page": {"tokn": "x"}}),
        ("subjects:list", {"resource": "doc:1", "relation": "editor", "subject_type": ""}),
        ("subjects:list", {"resource": "doc:1", "relation": "editor", "subject_type": "user:bob"}),
        ("evaluate", related("user:anne editor doc:1", max=0)),
        ("evaluate", related("user:anne editor doc:1") | {"consistency": "HIGHER"}),
    ],
    ids=str,
)
def test_a_field_that_would_be_dropped_is_refused(ask, path, body):
    assert ask(path, **body).status_code == 400


@pytest.mark.parametrize(
    "path", ["/v1/watch?type=doc", "/v1/watch?resource_type=", "/namespaces/{}/models?label=a"]
)
def test_so_is_a_parameter(gateway, home, path):
    assert gateway.http.get(path.format(home.name)).status_code == 400


def test_every_question_reads_contextual_relationships(ask):
    more = {"contextual_relationships": [related("user:c editor doc:c")]}
    wanted = {"relation": "editor", **more}
    assert ask("resources:list", subject="user:c", resource_type="doc", **wanted).json()[
        "resources"
    ] == ["doc:c"]
    assert ask("subjects:list", resource="doc:c", **wanted).json()["subjects"] == ["user:c"]
    assert "user:c" in ask("expand", resource="doc:c", **wanted).text


def test_one_request_writes_and_deletes_together(ask, home, upstream):
    old, new = related("user:r viewer doc:old"), related("user:r viewer doc:new", max=1)
    ask("relationships:write", relationships=[old])
    upstream.calls.clear()
    assert ask("relationships:write", relationships=[new], deletes=[old]).json() == {"count": 2}
    assert sum(call.is_tuple_write for call in upstream.calls) == 1
    changed, gits = related("user:r viewer doc:new", max=2), related("user:* viewer doc:1")
    assert ask("relationships:write", relationships=[old], deletes=[gits]).status_code == 409
    assert ask("relationships:write", relationships=[changed], deletes=[new]).is_success
    mine = {key: c["context"] for key, c in home.stored().items() if key.startswith("user:r ")}
    assert mine == {"user:r viewer doc:new": {"max": 2}}
