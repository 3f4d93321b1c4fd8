"""`why` and `who`, beside the server's own answers."""

import asyncio
import csv
import json
import random

import pytest
import yaml
from click.testing import CliRunner

from fgaops.access.explain import Explainer
from fgaops.access.judge import Judge
from fgaops.access.steps import Part
from fgaops.access.walk import Node
from fgaops.cli.group import cli
from fgaops.language.tuples import Key
from fgaops.openfga.client import Client, ClientOptions
from fgaops.openfga.endpoint import Endpoint
from fgaops.openfga.store import Store
from fgaops.planning.candidate import compile_spec
from fgaops.resources.model import ModelSpec
from tests.e2e.space import Space, entry
from tests.planning.rig import new_store
from tests.public_data import each_sample_store, needs_public_data
from tests.random_models import World

BANS = """\
model
  schema 1.1
type user
type team
  relations
    define member: [user, team#member]
type folder
  relations
    define viewer: [user, team#member]
type doc
  relations
    define parent: [folder]
    define banned: [user]
    define cleared: [user]
    define viewer: [user, user:*, user with limit, team#member] or viewer from parent
    define can_view: viewer but not banned
    define can_print: viewer and cleared
    define can_sign: [user with signed] and cleared
condition limit(used: int, max: int) {
  used < max
}
condition signed(used: int) {
  used == 1
}
"""


@pytest.fixture(scope="module")
def shop(shared_cluster, shared_operator, openfga):
    space = Space(shared_cluster, openfga)
    space.store()
    space.model(dsl=BANS)
    rows = "user:x,member,team:a,\nuser:anne,member,team:a,2099-01-01T00:00:00Z\n"
    space.config_map("people", {"t.csv": f"user,relation,object,expires_at\n{rows}"})
    space.tuples("people", configMapRef={"name": "people", "key": "t.csv"})
    cycle = ["team:a#member member team:b", "team:b#member member team:a"]
    signed = entry("user:s can_sign doc:1") | {"condition": {"name": "signed"}}
    space.tuples(
        "docs",
        *("team:b#member viewer folder:f", "folder:f parent doc:1", "user:x banned doc:1", *cycle),
        *(entry("user:c viewer doc:1", max=5), signed, "user:s cleared doc:1"),
        *("user:* viewer doc:open", "user:x banned doc:open"),
    )
    for name in ("people", "docs"):
        space.ready("FGATuple", name)
    wide = [f"user:{n} member team:wide" for n in range(1100)]
    wide += [f"team:w{n}#member viewer doc:wide" for n in range(400)]
    wide += [f"user:reader viewer doc:n{n}" for n in range(1100)]
    openfga.write(space.store_id, "user:anne viewer doc:1", "user:w member team:w399", *wide)
    return space


def test_a_path_names_each_rule_and_who_declares_each_tuple(shop):
    one = shop.command("why", "user:anne", "can_view", "doc:1")
    assert (one.exit_code, "written by the application" in one.stdout) == (0, True)
    assert "folder:f" not in one.stdout
    every = shop.command("why", "user:anne", "can_view", "doc:1", "--all").stdout
    for words in (
        "✓ can_view on doc:1: viewer but not banned",
        f"FGATuple {shop.name}/docs, spec.tuples[1]",
        f"FGATuple {shop.name}/people, t.csv:3 in ConfigMap people, until 2099-01-01T00:00:00Z",
        "(a cycle)",
    ):
        assert words in every
    diagram = shop.command("why", "user:anne", "can_view", "doc:1", "-o", "mermaid").stdout
    assert diagram.startswith("flowchart TD\n")
    assert "-.->|but not|" in diagram


@pytest.mark.parametrize(
    ("question", "context", "code", "words"),
    [
        ("user:x can_view doc:1", {}, 1, "✓ blocked by banned on doc:1"),
        ("user:anne can_print doc:1", {}, 1, "would grant it:\n  user:anne cleared doc:1\n"),
        ("user:z can_view doc:1", {}, 1, "  user:z member team:b"),
        ("user:c viewer doc:1", {"used": 5}, 1, 'with limit {"max":5}, which fails'),
        ("user:c viewer doc:1", {"used": 4}, 0, "which holds"),
        ("user:c viewer doc:1", {}, 2, "missing context parameters"),
        ("user:s can_sign doc:1", {"used": 2}, 1, "with signed, which fails"),
        ("user:s can_sign doc:1", {"used": 1}, 0, "with signed, which holds"),
        ("user:w viewer doc:wide", {}, 0, "tuple user:w member team:w399"),
        ("user:z viewer doc:wide", {}, 1, "nothing from"),
        ("team:a#member viewer doc:1", {}, 0, "tuple team:a#member member team:b"),
    ],
)
def test_the_cause_is_shown_and_the_exit_code_is_that_of_check(
    shop, question, context, code, words
):
    asked = [*question.split(), "--condition-context", json.dumps(context)]
    result = shop.command("why", *asked)
    assert words in result.stdout
    assert result.exit_code == shop.command("check", *asked).exit_code == code
    assert result.stdout.count("\n") < 40


def test_who_is_whole_and_says_what_is_conditional_or_excepted(shop):
    def listed(*arguments):
        found = json.loads(shop.command("who", *arguments, "-o", "json").stdout)
        kinds = ("allowed", "conditional", "excepted")
        return [[" ".join(row.values()) for row in found[kind]] for kind in kinds]

    assert listed("doc:1", "can_view") == [
        ["user:anne can_view doc:1"],
        ["user:c can_view doc:1"],
        [],
    ]
    assert listed("doc:open", "can_view") == [
        ["user:* can_view doc:open"],
        [],
        ["user:x can_view doc:open"],
    ]
    assert len(listed("team:wide")[0]) == 1100
    assert len(listed("--user", "user:reader")[0]) == 2 * 1101
    assert listed("--user", "user:x")[0] == [
        *("user:x viewer doc:1", "user:x viewer doc:open", "user:x viewer folder:f"),
        *("user:x member team:a", "user:x member team:b"),
    ]
    assert "user:anne   viewer" in shop.command("who", "folder:f").stdout


def test_no_cell_of_whos_csv_is_a_formula_or_a_number(space):
    space.store()
    space.model(json=json.dumps({"schema_version": "1.1", "type_definitions": [
        {"type": "-1"},
        {"type": "12", "relations": {"r": {"this": {}}},
         "metadata": {"relations": {"r": {"directly_related_user_types": [{"type": "-1"}]}}}},
    ]}))  # fmt: skip
    space.tuples("t", '-1:+A1,"x r 12:30')
    space.ready("FGATuple", "t")
    rows = list(csv.reader(space.command("who", "12:30", "-o", "csv").stdout.splitlines()))
    assert rows[1:] == [["'-1:+A1,\"x", "r", "'12:30", "allowed"]]


def explained(openfga, store_id, questions, *, shows_all=False):
    async def explain():
        client = Client(Endpoint(openfga.url), ClientOptions())
        store, trees = Store(client, store_id), []
        model_id, model = await store.latest_model()
        for key, context in questions:
            explainer = Explainer(Judge(store, model_id, model, context), key.user, shows_all)
            trees.append(await explainer.explain(Node(key.object, key.relation)))
        await client.aclose()
        return trees

    return asyncio.run(explain())


def tuples_in(tree, *, with_blocks=False):
    steps = (step for step, blocks in tree.walk() if with_blocks or not blocks)
    return {step.text: step for step in steps if step.part is Part.TUPLE}


@pytest.mark.parametrize("seed", range(12))
def test_one_path_is_enough_and_without_all_of_them_access_ends(openfga, seed):
    world = World(dice := random.Random(seed))
    world.pool += ["team:3#member member team:0", "folder:2 parent folder:0"][: seed % 3]
    tuples = world.edited(set())
    store = new_store(openfga, world.dsl, sorted(tuples))
    allowed = sorted(openfga.allowed(store, world.questions))
    for question in dice.sample(allowed, min(3, len(allowed))):
        asked = [(Key(*reversed(question.split())), {})]
        [one], [every] = (explained(openfga, store, asked, shows_all=a) for a in (False, True))
        assert openfga.check(
            new_store(openfga, world.dsl, tuples_in(one, with_blocks=True)), question
        )
        rest = tuples - {text for text, step in tuples_in(every).items() if step.holds is not False}
        assert not openfga.check(new_store(openfga, world.dsl, sorted(rest)), question)


@pytest.mark.parametrize(
    ("rule", "tuples"),
    [
        (
            "(guest but not (staff and trial)) or staff",
            ["user:a guest doc:1", "user:a staff doc:1"],
        ),
        (
            "[team#member, group#member]",
            [
                *(f"team:{n}#member can doc:1" for n in range(400)),
                *("group:g#member can doc:1", "user:a member group:g", "user:a member team:399"),
                "group:g#member out team:399",
            ],
        ),
    ],
    ids=["repeated", "wide"],
)
def test_all_names_grants_that_stand_behind_a_block(openfga, rule, tuples):
    dsl = "model\n schema 1.1\ntype user\ntype group\n relations\n  define member: [user]\n"
    dsl += (
        "type team\n relations\n  define out: [group#member]\n  define member: [user] but not out\n"
    )
    dsl += f"type doc\n relations\n  define can: {rule}\n"
    dsl += "".join(f"  define {name}: [user]\n" for name in ("guest", "staff", "trial"))
    asked = [(Key("doc:1", "can", "user:a"), {})]
    [tree] = explained(openfga, new_store(openfga, dsl, tuples), asked, shows_all=True)
    assert {item for item in tuples if item.startswith("user:a")} <= tuples_in(tree).keys()


@needs_public_data
@each_sample_store
def test_why_agrees_with_the_sample_stores(openfga, store_file):
    manifests = yaml.safe_load_all(CliRunner().invoke(cli, ["import", str(store_file)]).stdout)
    [spec] = (item["spec"] for item in manifests if item["kind"] == "FGAModel")
    model = compile_spec(ModelSpec.model_validate(spec), {}).model
    for test in spec["tests"]:
        store = openfga.create_store("sample")
        openfga.post(f"/stores/{store}/authorization-models", model.json)
        fixtures = {Key.of(t): t for t in (*spec.get("testTuples", ()), *test.get("tuples", ()))}
        openfga.write(store, *fixtures.values())
        cases = [
            ((Key(target, relation, user), check.get("context") or {}), expected)
            for check in test.get("check", ())
            for user in check.get("users") or [check["user"]]
            for target in check.get("objects") or [check["object"]]
            for relation, expected in check["assertions"].items()
        ]
        trees = explained(openfga, store, [question for question, _ in cases])
        for tree, (question, expected) in zip(trees, cases, strict=True):
            # The root's verdict is the server's; its reasons must come to the same.
            assert tree.holds is any(child.proves for child in tree.children) is expected, question
            assert not expected or any(step.holds for step in tuples_in(tree).values())
