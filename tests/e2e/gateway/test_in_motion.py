"""Answers while models and tuples change."""

import pytest

from testbed.issuer import running_issuer
from testbed.openfga import running_openfga
from testbed.processes import wait_for
from tests.e2e.space import Space

DSL = """\
model
  schema 1.1
type user
type doc
  relations
    define blocked: [user]
    define editor: [user]
    define viewer: [user] or editor
    define can_view: viewer but not blocked
"""
TUPLES = ("user:anne editor doc:1", "user:eve editor doc:1", "user:eve blocked doc:1")
ABSENT_ID = "01ARZ3NDEKTSV4RRFFQ69G5FAV"


@pytest.fixture(scope="module")
def gateway(start_gateway):
    callers = [{"token": "t", "namespaces": ["*"], "write": ["*"]}]
    gateway = start_gateway({"callers": callers})
    gateway.http.headers["authorization"] = "Bearer t"
    return gateway


@pytest.fixture
def ask(space, gateway):
    space.store()
    space.model(dsl=DSL)
    space.tuples("t", *TUPLES)
    space.ready("FGATuple", "t")
    base = f"/namespaces/{space.name}/models/m"
    return lambda path, **body: gateway.http.post(f"{base}/{path}", json=body)


def allowed(ask, action, **more):
    question = {"action": action, "resource": "doc:1", **more}
    answers = {
        u: ask("access/v1/evaluation", subject=f"user:{u}", **question) for u in ("anne", "eve")
    }
    found = ask("access/v1/search/subject", subject={"type": "user"}, **question).json()["results"]
    users = [user for user, answer in answers.items() if answer.json()["decision"]]
    assert [entity["id"] for entity in found] == users
    return users


def go_live(space, gateway, **spec):
    space.model(**spec)
    model_id = space.ready("FGAModel", "m")["modelId"]
    wait_for(lambda: model_id in gateway.http.get(f"/namespaces/{space.name}/models/m").text)


def test_an_alias_never_goes_round_a_restriction(ask, space, gateway):
    guesses = ("view", "read", "edit", "can_view")
    assert [allowed(ask, action) for action in guesses] == [["anne"]] * 4
    assert allowed(ask, "viewer") == ["anne", "eve"]
    go_live(space, gateway, dsl=DSL.replace("can_view", "may_see"))
    assert [allowed(ask, action) for action in guesses] == [["anne"]] * 4
    eves = {"subject": "user:eve", "action": "can_view", "resource": "doc:1"}
    assert "also needs may_see" in ask("access/v1/evaluation", **eves).text
    assert ask("access/v1/search/resource", **eves).json()["results"] == []


def test_old_names_are_answered_until_the_drain_ends(ask, space, gateway):
    first = space.status("FGAModel", "m")["modelId"]
    renamed = DSL.replace("editor", "writer").replace("blocked", "banned")
    space.tuples("t", *(t.replace("editor", "writer").replace("blocked", "banned") for t in TUPLES))
    go_live(space, gateway, dsl=renamed, renames=[{"from": "doc#blocked", "to": "doc#banned"}])
    annes = {"subject": "user:anne", "relation": "editor"}
    assert allowed(ask, "editor") == allowed(ask, "writer") == ["anne", "eve"]
    assert (
        allowed(ask, "edit") == allowed(ask, "can_view", authorization_model_id=first) == ["anne"]
    )
    assert ask("v1/evaluate", **annes, resource="doc:1").json() == {"decision": True}
    assert ask("v1/resources:list", **annes, resource_type="doc").json()["resources"] == ["doc:1"]
    bans = ask("v1/subjects:list", resource="doc:1", relation="blocked")
    assert bans.json()["subjects"] == ["user:eve"]
    ban = [{"subject": "user:anne", "relation": "blocked", "resource": "doc:1"}]
    assert allowed(ask, "can_view", contextual_relationships=ban) == []
    for written, deleted in (("banned", "blocked"), ("blocked", "banned")):
        assert ask(
            "v1/relationships:write", relationships=[ban[0] | {"relation": written}]
        ).is_success
        assert (
            allowed(ask, "can_view") == allowed(ask, "can_view", authorization_model_id=first) == []
        )
        ask("v1/relationships:delete", relationships=[ban[0] | {"relation": deleted}])
        assert [key for key in space.stored() if key.startswith("user:anne b")] == []
    guessed = [{"subject": "user:bob", "relation": "editor", "resource": "doc:1"}]
    assert ask("v1/relationships:write", relationships=guessed).status_code == 400

    space.model(dsl=renamed, drainPeriod="0s")
    wait_for(lambda: ask("v1/evaluate", **annes, resource="doc:1").status_code == 400)
    assert allowed(ask, "editor") == []
    pinned = ask("v1/evaluate", **annes, resource="doc:1", authorization_model_id=first)
    assert pinned.json()["error"]["code"] == "model_retired"


def test_a_declared_rename_of_a_permission_is_drained(ask, space, gateway):
    renames = [{"from": "doc#can_view", "to": "doc#may_see"}]
    go_live(space, gateway, dsl=DSL.replace("can_view", "may_see"), renames=renames)
    question = {"subject": "user:anne", "relation": "can_view", "resource": "doc:1"}
    assert ask("v1/evaluate", **question).json() == {"decision": True}


def test_a_request_and_a_route_can_name_a_model(ask, space, gateway, start_gateway, stack, home):
    first = space.status("FGAModel", "m")["modelId"]
    go_live(space, gateway, dsl=DSL.replace(" or editor", ""))
    assert allowed(ask, "can_view") == []
    assert allowed(ask, "can_view", authorization_model_id=first) == ["anne"]
    question = {"subject": "user:anne", "relation": "viewer", "resource": "doc:1"}
    another_stores = home.with_model().status("FGAModel", "m")["modelId"]
    gateway.http.post(f"/namespaces/{home.name}/models/m/v1/evaluate", json=question)
    statuses = [
        ask("v1/evaluate", **question, authorization_model_id=given).status_code
        for given in (another_stores, ABSENT_ID, "../x", "")
    ]
    assert statuses == [404, 404, 400, 200]
    path, header = (
        f"/namespaces/{space.name}/models/m/v1/evaluate",
        "openfga-authorization-model-id",
    )
    assert gateway.http.post(path, json=question, headers={header: first}).json()["decision"]

    space.openfga.write(space.store_id, "user:anne editor doc:b/1")
    issuer = stack.enter_context(running_issuer())
    route = {"bucket": "b", "object_type": "doc", "timeout_ms": 5000}
    route["jwt"] = {"jwks_url": issuer.url, "issuer": issuer.url, "audience": "files"}
    routes = [
        route | {"prefix": "/live"},
        route | {"prefix": "/old", "authorization_model_id": first},
    ]
    model = {"namespace": space.name, "name": "m"}
    guard = start_gateway({"default_model": model, "forward_auth": {"routes": routes}})
    headers = {"authorization": f"Bearer {issuer.token('anne')}", header: first}
    answers = [guard.http.get(f"/forward-auth/{at}/1", headers=headers) for at in ("live", "old")]
    assert [answer.status_code for answer in answers] == [403, 200]


@pytest.mark.parametrize("kind", ["resources", "subjects"])
def test_a_later_page_lacks_what_has_been_revoked(ask, space, kind):
    spelled = {"resources": "user:p viewer doc:p{}", "subjects": "user:p{} viewer doc:p"}[kind]
    space.openfga.write(space.store_id, *map(spelled.format, range(4)))
    question = {
        "resources": {"subject": "user:p", "resource_type": "doc"},
        "subjects": {"resource": "doc:p"},
    }[kind] | {"relation": "can_view"}
    token = ask(f"v1/{kind}:list", **question, page={"limit": 1}).json()["page"]["next_token"]
    space.openfga.delete(space.store_id, spelled.format(2))
    rest = ask(f"v1/{kind}:list", **question, page={"token": token}).json()
    assert [name[-2:] for name in rest[kind]] == ["p1", "p3"]


def test_openfgas_own_cache_is_used_only_on_request(shared_cluster, shared_operator, start_gateway):
    with running_openfga("--check-query-cache-enabled", "--check-query-cache-ttl=10m") as caching:
        space = Space(shared_cluster, caching).with_model(server={"url": caching.url})
        gateway, grant = start_gateway({}, "--no-auth"), "user:a editor doc:1"

        def decision(**more):
            path = f"/namespaces/{space.name}/models/m/access/v1/evaluation"
            question = {"subject": "user:a", "action": "viewer", "resource": "doc:1"}
            return gateway.http.post(path, json=question | more).json()["decision"]

        caching.write(space.store_id, grant)
        assert decision(consistency="MINIMIZE_LATENCY") is True
        caching.delete(space.store_id, grant)
        assert decision(consistency="MINIMIZE_LATENCY") is True
        assert decision() is decision(consistency="HIGHER_CONSISTENCY") is False
        space.patch("FGAStore", "s", spec={"suspend": True})


def test_a_write_outlasts_every_expiry_or_is_refused(ask, space):
    def write(user):
        grant = {"subject": user, "relation": "viewer", "resource": "doc:9"}
        return ask("v1/relationships:write", relationships=[grant]).status_code

    def rows(**times):
        place = {"relation": "viewer", "object": "doc:9"}
        space.tuples(
            "e", *({"user": f"user:{u}", "expiresAt": t, **place} for u, t in times.items())
        )
        space.ready("FGATuple", "e")

    past, future = "2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z"
    rows(over=past, later=future)
    wait_for(lambda: (write("user:later"), write("user:over")) == (409, 200))
    rows(over=past, later=past, another=past)
    space.holds(*TUPLES, "user:over viewer doc:9")


def test_a_guess_finds_named_users_behind_public_access(ask, space, gateway):
    dsl = DSL.replace("[user] or editor", "[user:*]").replace(
        "can_view: viewer but not blocked", "may: viewer and editor"
    )
    go_live(space, gateway, dsl=dsl)
    space.openfga.write(space.store_id, "user:* viewer doc:1")
    assert allowed(ask, "read") == ["anne", "eve"]


def test_a_model_whose_marked_block_was_renamed_is_retired(space, gateway):
    dsl = DSL.replace("viewer but not blocked", "viewer")
    space.store()
    go_live(space, gateway, dsl=dsl, blocks=["doc#blocked"])
    question = {"subject": "user:eve", "relation": "blocked", "resource": "doc:1"}
    question["authorization_model_id"] = space.status("FGAModel", "m")["modelId"]
    go_live(space, gateway, dsl=dsl.replace("blocked", "out"), blocks=["doc#out"], drainPeriod="0s")
    path = f"/namespaces/{space.name}/models/m/v1/evaluate"
    wait_for(lambda: gateway.http.post(path, json=question).status_code == 409)


def test_forward_auth_finds_inherited_bans_while_the_parent_is_renamed(space, start_gateway, stack):
    dsl = DSL.replace(
        "blocked: [user]", "parent: [doc]\n    define blocked: [user] or blocked from parent"
    )
    issuer = stack.enter_context(running_issuer())
    route = {"prefix": "/b", "bucket": "b", "object_type": "doc", "derive_parents": True}
    route |= {"timeout_ms": 5000, "methods": {"GET": "can_view"}}
    route["jwt"] = {"jwks_url": issuer.url, "issuer": issuer.url, "audience": "files"}
    model = {"namespace": space.name, "name": "m"}
    guard = start_gateway(
        {"default_model": model, "forward_auth": {"routes": [route]}}, "--no-auth"
    )
    space.store()
    go_live(space, guard, dsl=dsl)
    space.openfga.write(space.store_id, "user:eve viewer doc:b/x/1", "user:eve blocked doc:b/x/")

    def status():
        headers = {"authorization": f"Bearer {issuer.token('eve')}"}
        return guard.http.get("/forward-auth/b/x/1", headers=headers).status_code

    go_live(space, guard, dsl=dsl.replace("parent", "container"))
    assert status() == 403
    space.model(dsl=dsl.replace("parent", "container"), drainPeriod="0s")
    wait_for(lambda: status() == 500)
