"""`why`, `who` and `plan` on a model of a real platform's size."""

import json
import re

import pytest
import yaml

from testbed.openfga import running_openfga
from testbed.proxy import Fault, running_proxy
from tests.e2e.space import Space, entry
from tests.e2e.test_impact import impact, manifests
from tests.large_models import Platform

PLATFORM = Platform(seed=1)
PAST = "2020-01-01T00:00:00Z"
PEOPLE = [
    "user:anne member team:editors",
    "user:eve member team:admins",
    "user:eve embargoed org:1",
    entry("user:temp operator project:1") | {"expiresAt": PAST},
    entry("team:temps#member viewer folder:1") | {"expiresAt": PAST},
    "user:intern member team:temps",
]
TUPLES = [*PLATFORM.structure, *PEOPLE]
TIMEOUT = Fault(
    status=500, body='{"code": "deadline_exceeded", "message": "context deadline exceeded"}'
)


@pytest.fixture(scope="module")
def shop(shared_cluster, shared_operator):
    """On a busy machine, some of its questions take more than the default three seconds."""
    with running_openfga("--request-timeout=60s") as openfga:
        space = Space(shared_cluster, openfga)
        space.store(server={"url": openfga.url})
        space.model(dsl=PLATFORM.dsl)
        space.tuples("t", *TUPLES)
        space.ready("FGATuple", "t")
        yield space
        space.store(server={"url": openfga.url}, suspend=True)


def why(shop, user, *flags):
    return shop.command("why", f"user:{user}", "can_view", "kind3:1", *flags).stdout


def plan(shop, text, *flags):
    return shop.command("plan", "-f", "-", "--impact", *flags, stdin=text)


def test_why_leads_with_the_ban_and_folds_the_rest(shop):
    lines = why(shop, "eve").splitlines()
    assert lines[1].startswith(f"Blocked by user:eve embargoed org:1 (FGATuple {shop.name}/t, spec")
    assert len(lines) < 25 < why(shop, "eve", "--all").count("\n")


def test_why_suggests_the_narrowest_role_first(shop):
    said = why(shop, "new")
    suggested = said.partition("would grant it:\n")[2].split("\n")[:4]
    assert suggested == [
        f"  user:new viewer {kind}:1" for kind in ("kind3", "service", "project", "folder")
    ]
    assert said.count("\n") < 16


@pytest.mark.parametrize(
    ("user", "grant"),
    [("temp", "user:temp operator project:1"), ("intern", "team:temps#member viewer folder:1")],
)
def test_why_and_status_know_of_an_expired_grant(shop, user, grant):
    said = why(shop, user)
    assert said.splitlines()[1].startswith(f"Expired: {grant} (FGATuple")
    assert (f"until {PAST}" in said, f"\n  {grant}" in said) == (True, False)
    status = shop.command("status", *grant.split())
    assert (status.exit_code, f"expired at {PAST}" in status.stdout) == (0, True)


def test_why_marks_the_users_own_tuples(shop):
    tuples = json.loads(
        shop.command("why", "user:anne", "can_view", "kind3:1", "--all", "-ojson").stdout
    )["tuples"]
    assert [(t["user"], t["object"]) for t in tuples if t["own"]] == [("user:anne", "team:editors")]
    assert {t["role"] for t in tuples} == {"own", "group", "parent"}
    assert why(shop, "anne").count("\n") < 30


def test_who_lists_no_parent_and_no_ban_as_access(shop):
    found = json.loads(shop.command("who", "kind3:1", "-o", "json").stdout)
    assert {row["user"] for row in found["allowed"]} == {"user:anne", "user:eve"}
    assert found["blocked"] == [{"user": "user:eve", "relation": "embargoed", "object": "kind3:1"}]
    assert "service:1" in shop.command("who", "kind3:1", "parent").stdout


def test_a_ban_is_no_gain_and_a_parent_no_user(shop):
    more = ["user:* suspended kind3:1", "service:1 parent kind3:2", "project:1 billed_to kind3:2"]
    found = impact(shop, manifests([*TUPLES, *more]))
    assert {row.split()[0] for row in found["gained"]} == {"user:anne", "user:eve"}
    assert {row.split()[2] for row in found["gained"]} == {"kind3:2"}
    assert "user:anne can_view kind3:1" in found["lost"]
    assert entry("user:* suspended kind3:1") in found["blocked"]
    said = plan(shop, manifests([*TUPLES, more[0]])).stdout
    assert ("0 relations gained" in said, "now public" in said) == (True, False)


@pytest.mark.parametrize(
    ("added", "kinds"),
    [
        ([], []),
        (["user:new viewer kind3:1"], ["gained"]),
        (["user:* viewer kind3:9"], ["gained", "public"]),
        (["user:anne suspended kind3:1"], ["lost"]),
        (["user:new suspended kind3:1"], []),
    ],
)
def test_fail_on(shop, added, kinds):
    text = manifests([*TUPLES, *added])
    result = plan(shop, text, "--fail-on=gained,lost", "--fail-on=public")
    found = re.findall(r"--fail-on: .* relations? (\w+) in", result.stderr)
    assert (found, result.exit_code) == (kinds, 3 if kinds else len(added))


def test_one_slow_check_leaves_one_question_open(shop, stack):
    proxy = stack.enter_context(running_proxy(shop.openfga.url))
    text, through = manifests([*TUPLES, "user:new viewer kind3:1"]), f"--openfga-url={proxy.url}"
    proxy.fail(TIMEOUT, lambda call: "check" in call.path and b'"can_view"' in call.body)
    result = plan(shop, text, through, "--fail-on=public")
    assert result.exit_code == 1
    for words in (
        "+ user:new viewer kind3:1",
        "+ gains: user:new viewer kind3:1",
        "! no answer: user:new can_view kind3:1: OpenFGA did not answer it in time",
    ):
        assert words in result.stdout
    assert plan(shop, text, through, "--fail-on=lost").exit_code == 3
    assert "unanswered" in shop.command("who", "kind3:1", through).stdout
    for command in ("check", "why"):
        failed = shop.command(command, "user:anne", "can_view", "kind3:1", through)
        assert (failed.exit_code, "port-forward" in failed.output) == (2, False)


def test_the_plain_plan_is_printed_without_a_scratch_server(shop):
    text = manifests([*TUPLES, "user:new viewer kind3:1"])
    result = plan(shop, text, "--scratch-url=http://127.0.0.1:1")
    assert (result.exit_code, "+ user:new viewer kind3:1" in result.stdout) == (2, True)
    assert plan(shop, text, "--scratch-url=http://127.0.0.1:1", "--fail-on=public").exit_code == 3


def test_a_question_past_the_depth_limit_depends_on_no_condition(space):
    dsl = "model\n schema 1.1\ntype user\ntype doc\n relations\n  define parent: [doc]\n"
    dsl += "  define out: [user]\n  define viewer: ([user] or viewer from parent) but not out\n"
    chain = [f"doc:{number} parent doc:{number + 1}" for number in range(30)]
    space.store()
    space.model(dsl=dsl)
    space.tuples("t", *chain)
    space.ready("FGATuple", "t")
    said = plan(space, manifests([*chain, "user:a viewer doc:0"], dsl)).stdout
    assert "! no answer: user:a viewer doc:30: it lies past OpenFGA's depth limit" in said
    assert "condition" not in said
    cycle = "doc#viewer: `and` or `but not` lies on a recursive cycle"
    assert (cycle in said, cycle in space.event("SlowModel")) == (True, True)


def test_plan_names_the_changed_relations_that_no_test_reaches(shop):
    dsl = PLATFORM.dsl.replace("embargoed: [user, user:*]", "embargoed: [user]")
    model = yaml.safe_load(manifests([], dsl).split("---")[0])
    model["spec"]["tests"] = [
        {
            "tuples": [entry("service:1 parent kind3:1")],
            "check": [{"user": "user:a", "object": "kind3:1", "assertions": {"can_view": False}}],
        }
    ]
    result = shop.command("plan", "-f", "-", "-o", "json", stdin=json.dumps(model))
    [found] = json.loads(result.stdout)["stores"][0]["models"]
    kinds = {"org", "folder", "project", *PLATFORM.leaves} - {"kind3"}
    assert found["untested"] == sorted(f"{kind}#embargoed" for kind in kinds)
