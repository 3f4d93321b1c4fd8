import json

import httpx
import pytest

from testbed.processes import wait_for
from tests.e2e.space import MODEL, entry

DSL = MODEL.replace("used", "resource_used").replace(
    "define editor", "define edit: [user]\n    define editor"
)
ANNE = {"type": "user", "id": "anne@example.com"}
TEAM = {"type": "team", "id": "eng", "relation": "member"}
READ = {"name": "read"}
MANY = 1050


@pytest.fixture(scope="module")
def gateway(home, start_gateway):
    home.store()
    home.model(dsl=DSL, labels={"stage": "live"}, metadata={"note": "private"})
    home.tuples(
        "t",
        "user:anne@example.com member team:eng",
        "team:eng#member editor doc:1",
        entry("user:bob viewer doc:1", max=5),
        *(f"user:{n:04} member team:big" for n in range(MANY)),
        *(f"user:reader viewer doc:n{n:04}" for n in range(MANY)),
    )
    home.ready("FGATuple", "t")
    config = {
        "callers": [
            {"token": "${TOKEN}", "namespaces": [home.name]},
            {"token": "other", "namespaces": ["x"]},
        ],
        "default_model": {"namespace": home.name, "selector": "stage=live"},
        "limits": {"batch": 10, "body_bytes": 10_000, "page": 600, "openfga_list_seconds": 0},
    }
    gateway = start_gateway(config, environment={"TOKEN": "s3cret:#1"})
    gateway.http.headers["authorization"] = "Bearer s3cret:#1"
    return gateway


@pytest.fixture
def ask(gateway):
    return lambda path, **body: gateway.http.post(f"/access/v1/{path}", json=body)


def all_pages(ask, path, **body):
    results, token = [], None
    while token != "":
        answer = ask(path, **body, page={"token": token}).json()
        assert "context" not in answer
        results, token = results + answer["results"], answer["page"]["next_token"]
    return results


@pytest.mark.parametrize(
    ("subject", "action", "resource", "decision"),
    [
        (ANNE, "viewer", {"type": "doc", "id": "1"}, True),
        ("user:anne@example.com", "can_edit", "doc:1", True),
        (ANNE, "edit", "doc:1", False),  # the type's own relation comes before the alias
        (ANNE, "delete", "doc:1", False),
        (ANNE, "read", "nothing:1", False),
        (ANNE, "read", "doc:2", False),
        (TEAM, "write", "doc:1", True),
        ("team:eng#member", "write", "doc:1", True),
        ("user:bob", "read", {"type": "doc", "id": "1", "properties": {"used": 4}}, True),
        ("user:bob", "read", {"type": "doc", "id": "1", "properties": {"used": 5}}, False),
    ],
)
def test_evaluation(ask, subject, action, resource, decision):
    answer = ask("evaluation", subject=subject, action={"name": action}, resource=resource)
    assert answer.json()["decision"] is decision


@pytest.mark.parametrize(
    ("change", "code", "field", "value"),
    [
        ({"subject": "anne"}, "invalid_type_format", "subject", "anne"),
        ({"subject": {"type": "us er", "id": "a"}}, "invalid_type_format", "subject.type", "us er"),
        (
            {"subject": {"type": "team", "id": "eng#member"}},
            "invalid_id_format",
            "subject.id",
            "eng#member",
        ),
        ({"resource": "doc:a:b"}, "invalid_id_format", "resource", "doc:a:b"),
        ({"resource": "doc:*"}, "invalid_id_format", "resource", "doc:*"),
        ({"resource": {"type": "doc", "id": 1}}, "invalid_id_format", "resource.id", 1),
        ({"resource": {"type": "doc"}}, "missing_required_field", "resource.id", None),
        ({"action": None}, "missing_required_field", "action", None),
    ],
)
def test_bad_input(ask, change, code, field, value):
    answer = ask("evaluation", **{"subject": ANNE, "action": READ, "resource": "doc:1"} | change)
    error = answer.json()["error"]
    more = {"missing": [field]} if value is None else {"expected": "type:id"}
    assert (answer.status_code, error["code"]) == (400, code)
    assert error["details"] == {"field": field, "value": value} | more


@pytest.mark.parametrize(
    ("semantic", "decisions"),
    [
        ("execute_all", [True, False, False, True]),
        ("deny_on_first_deny", [True, False]),
        ("permit_on_first_permit", [True]),
    ],
)
def test_evaluations_take_defaults_and_a_semantic(ask, semantic, decisions):
    items = [{}, {"resource": "doc:2"}, {"subject": "user:bob"}, {"subject": TEAM}]
    options = {"evaluations_semantic": semantic}
    answer = ask(
        "evaluations",
        subject=ANNE,
        action=READ,
        resource="doc:1",
        evaluations=items,
        options=options,
    )
    evaluations = answer.json()["evaluations"]
    assert [item["decision"] for item in evaluations] == decisions
    assert all(
        "missing context" in item["context"]["error"]["message"] for item in evaluations[2:3]
    )


def test_a_bad_item_is_false_and_fails_no_other(ask):
    items = [{"resource": "doc:a b"}, 7, {}, {"resource": "doc:1"}]
    answers = ask("evaluations", subject=ANNE, action=READ, evaluations=items).json()["evaluations"]
    assert [item["decision"] for item in answers] == [False, False, False, True]
    assert answers[2]["context"]["error"]["details"]["missing"] == ["evaluations[2].resource"]


def test_properties_that_no_condition_reads_fail_nothing(ask, gateway):
    odd = {"note": "a\nb", "deep": json.loads("[" * 300 + "]" * 300)}
    resource = {"type": "doc", "id": "1", "properties": odd | {"used": "\t"}}
    question = {"subject": ANNE | {"properties": odd}, "action": "editor", "resource": resource}
    assert ask("evaluation", **question, context=odd).json() == {"decision": True}
    assert ask("search/subject", **question).json()["results"] == [ANNE]
    wild = json.dumps(question | {"context": {"half": "\ud83d", "long": 10**400}})
    assert gateway.http.post("/access/v1/evaluation", content=wild).json() == {"decision": True}


def test_derived_actions_and_strict_content_types(space, start_gateway):
    relations = "".join(
        f"    define {r}: editor\n" for r in ("manager", "creator", "share", "writer")
    )
    space.store()
    space.model("verbs", dsl=DSL.replace("condition limit", relations + "condition limit"))
    space.tuples("t", "user:anne@example.com editor doc:1")
    space.ready("FGATuple", "t")
    verbs = ["can_manage", "can_share", "create", "fly"]
    actions = {"derive": True, "searchable_by_model": {f"{space.name}/verbs": verbs}}
    strict = start_gateway({"actions": actions, "strict_content_type": True}, "--no-auth")
    path = f"/namespaces/{space.name}/models/verbs/access/v1/search/action"
    body = {"subject": ANNE, "resource": "doc:1"}
    assert [a["name"] for a in strict.http.post(path, json=body).json()["results"]] == verbs[:3]
    error = strict.http.post(path, content=json.dumps(body)).json()["error"]
    assert (error["code"], error["details"]["expected"]) == (
        "invalid_content_type",
        "application/json",
    )


def test_limits_and_an_empty_batch(ask, gateway):
    question = {"subject": ANNE, "action": READ, "resource": "doc:1"}
    assert gateway.http.post("/access/v1/evaluation", content=json.dumps(question)).is_success
    assert ask("evaluations", **question, evaluations=[]).json() == {"decision": True}
    assert (
        ask("evaluations", **question, evaluations=[{}] * 11).json()["error"]["code"]
        == "batch_too_large"
    )
    assert ask("evaluation", **question, context={"x": "y" * 10_000}).status_code == 413


def test_searches(ask):
    assert all_pages(ask, "search/resource", subject=ANNE, action=READ, resource_type="doc") == [
        {"type": "doc", "id": "1"}
    ]
    editing = {"action": {"name": "editor"}, "resource": "doc:1"}
    assert all_pages(ask, "search/subject", subject={"type": "user"}, **editing) == [ANNE]
    assert all_pages(
        ask, "search/subject", subject={"type": "team", "relation": "member"}, **editing
    ) == [TEAM]
    assert all_pages(ask, "search/action", subject=ANNE, resource="doc:1") == [
        {"name": "editor"},
        {"name": "viewer"},
    ]


def test_searches_go_past_a_thousand_results(ask):
    documents = all_pages(
        ask, "search/resource", subject="user:reader", action=READ, resource={"type": "doc"}
    )
    assert [item["id"] for item in documents] == [f"n{n:04}" for n in range(MANY)]
    members = {"subject": {"type": "user"}, "action": {"name": "member"}, "resource": "team:big"}
    assert [item["id"] for item in all_pages(ask, "search/subject", **members)] == [
        f"{n:04}" for n in range(MANY)
    ]
    token = ask("search/subject", **members, page={"limit": 1}).json()["page"]["next_token"]
    assert (
        ask(
            "search/subject", **members | {"resource": "team:eng"}, page={"token": token}
        ).status_code
        == 400
    )


def test_configured_actions_and_a_search_that_falls_short(gateway, home, start_gateway):
    actions = {"aliases": {"open": "viewer"}, "searchable": ["open", "read"]}
    other = start_gateway({"actions": actions, "limits": {"search_scan": 100}}, "--no-auth")
    base = f"/namespaces/{home.name}/models/m/access/v1/search"
    found = other.http.post(f"{base}/action", json={"subject": ANNE, "resource": "doc:1"}).json()
    assert found["results"] == [{"name": "open"}]
    members = {"subject": {"type": "user"}, "action": {"name": "member"}, "resource": "team:big"}
    assert other.http.post(f"{base}/subject", json=members).json()["context"]["truncated"] is True


def test_callers_are_limited_to_their_namespaces(gateway, home):
    def status(path, token):
        headers = {"authorization": f"Bearer {token}", "x-request-id": "abc"}
        response = gateway.http.request(
            "POST" if "access" in path else "GET", path, headers=headers
        )
        assert response.headers["x-request-id"] == "abc"
        return response.status_code

    for path in (
        f"/namespaces/{home.name}/models",
        f"/namespaces/{home.name}/models/none",
        "/access/v1/evaluation",
    ):
        assert (status(path, "wrong"), status(path, "other")) == (401, 403)


def test_the_well_known_document_leads_to_working_endpoints(gateway, home):
    base = f"/namespaces/{home.name}/models/m"
    document = httpx.get(
        f"{gateway.url}/.well-known/authzen-configuration{base}", trust_env=False
    ).json()
    assert document.pop("policy_decision_point") == gateway.url + base
    question = {"subject": ANNE, "action": {"name": "editor"}, "resource": "doc:1"}
    assert [gateway.http.post(url, json=question).status_code for url in document.values()] == [
        200
    ] * 5


def test_discovery_pages_and_a_new_model_comes_into_use(gateway, home):
    question = {"subject": ANNE, "action": READ, "resource": "doc:1"}

    def decision():
        return (
            gateway.http.post(
                f"/namespaces/{home.name}/models/next/access/v1/evaluation", json=question
            )
            .json()
            .get("decision")
        )

    for dsl, expected in ((DSL, True), (DSL.replace(" or editor", ""), False)):
        home.model("next", dsl=dsl, labels={"stage": "next"})
        wait_for(lambda expected=expected: decision() is expected)

    def listing(**query):
        response = gateway.http.get(f"/namespaces/{home.name}/models", params=query)
        assert "private" not in response.text
        return response.json()

    assert [item["name"] for item in listing(selector="stage=live")["models"]] == ["m"]
    first = listing(history="true", limit=2)
    second = listing(history="true", limit=2, token=first["page"]["next_token"])
    assert [(m["name"], m["revision"]) for m in first["models"] + second["models"]] == [
        ("m", 1),
        ("next", 2),
        ("next", 1),
    ]
    assert listing(selector="a in")["error"]["code"] == "invalid_selector"


def test_an_id_may_hold_a_colon(ask, home, start_gateway):
    home.openfga.write(home.store_id, "user:urn%3Aa editor doc:q1%20urn%3Ab")
    user, doc = {"type": "user", "id": "urn:a"}, {"type": "doc", "id": "q1%20urn:b"}
    lookalike, question = {"type": "user", "id": "urn%3Aa"}, {"action": READ, "resource": doc}
    subjects = (user, "user:urn%3Aa", lookalike)
    answers = [ask("evaluation", subject=each, **question).json() for each in subjects]
    assert [answer["decision"] for answer in answers] == [True, True, False]
    assert ask("search/resource", subject=user, **question).json()["results"] == [doc]
    verbatim = start_gateway({"encode_ids": False}, "--no-auth")
    body = {"subject": lookalike, "action": READ, "resource": "doc:q1%20urn%3Ab"}
    path = f"/namespaces/{home.name}/models/m/access/v1/evaluation"
    assert verbatim.http.post(path, json=body).json() == {"decision": True}
