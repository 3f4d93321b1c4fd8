"""`plan --impact`, beside a comparison of every answer."""

import json
import random
import signal
from itertools import product

import pytest
import yaml

from testbed.openfga import running_openfga
from testbed.processes import Process, wait_for
from testbed.programs import installed
from testbed.proxy import HANG, Fault
from tests.e2e.space import entries, entry
from tests.e2e.test_why import BANS
from tests.planning.rig import new_store
from tests.random_models import DOCS, FOLDERS, RELATIONS, SHAPES, TEAMS, World


def manifests(tuples, dsl=None):
    def one(kind, name, **spec):
        head = {"apiVersion": "fgaops.dev/v1alpha1", "kind": kind, "metadata": {"name": name}}
        return head | {"spec": {"storeRef": {"name": "s"}, **spec}}

    model = [one("FGAModel", "m", dsl=dsl)] if dsl else []
    return yaml.safe_dump_all([*model, one("FGATuple", "t", tuples=entries(*tuples))])


def impact(space, text, *flags):
    result = space.command("plan", "-f", "-", "--impact", "-o", "json", *flags, stdin=text)
    found = json.loads(result.stdout)["stores"][0]["impact"]
    spelled = ("gained", "lost", "unblocked")
    return found | {name: [" ".join(row.values()) for row in found[name]] for name in spelled}


def deploy(space, dsl, tuples, **store):
    space.store(**store)
    space.model(dsl=dsl)
    space.tuples("t", *tuples)
    space.ready("FGATuple", "t")


def scratch_stores(openfga):
    stores = openfga._all("/stores", "stores")
    return [store["id"] for store in stores if store["name"].startswith("fgaops_impact/")]


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_brute_force(space, openfga, seed):
    world = World(dice := random.Random(seed))
    before = world.edited(set())
    application = {item for item in sorted(before) if dice.random() < 0.3}
    declared = before - application
    deploy(space, world.dsl, sorted(declared))
    openfga.write(space.store_id, *application)
    toggled = set(dice.sample(sorted(set(world.pool) - application), dice.choice([1, 3, 20])))
    dsl = world.dsl
    if seed % 2:
        shape = next(s for s in SHAPES if f"can_view: {s}\n" in dsl)
        others = [s for s in (*SHAPES, "viewer") if all(r in shape for r in RELATIONS if r in s)]
        dsl = dsl.replace(f"can_view: {shape}", f"can_view: {dice.choice(others)}", 1 + seed % 3)
    after = application | (declared ^ toggled)

    users = {t.split()[0] for t in before | after} & {*world.users, "user:*"}
    places = [*product([*RELATIONS, "can_view"], FOLDERS + DOCS), *product(["member"], TEAMS)]
    questions = [f"{user} {relation} {target}" for user in users for relation, target in places]
    old = openfga.allowed(space.store_id, questions)
    new = openfga.allowed(new_store(openfga, dsl, sorted(after)), questions)
    found = impact(space, manifests(sorted(declared ^ toggled), dsl))
    put_on, lifted = ({" ".join(row.values()) for row in found[k]} for k in ("blocked", "lifted"))
    assert ({*found["gained"], *put_on}, {*found["lost"], *lifted}) == (new - old, old - new)
    assert not any("can_view" in row for row in put_on | lifted)
    assert found["complete"] is True


def test_public_access_and_lifted_blocks_come_first_and_doubts_are_named(space):
    kept = ["user:x viewer doc:2"]
    deploy(space, BANS, [*kept, "user:x banned doc:2"])
    tuples = [
        *kept,
        "user:a cleared doc:1",
        "user:* viewer doc:3",
        entry("user:c viewer doc:4", max=2),
    ]
    text = manifests(tuples, BANS.replace("viewer and cleared", "cleared"))
    found = impact(space, text)
    assert found["gained"][:3] == [
        *("user:* can_view doc:3", "user:* viewer doc:3", "user:x can_view doc:2")
    ]
    assert (found["complete"], found["unblocked"]) == (False, ["user:x can_view doc:2"])
    assert {(row["user"], row["before"], row["after"]) for row in found["undecided"]} == {
        ("user:c", False, None)
    }
    assert impact(space, text, '--condition-context={"used": 1}')["complete"] is True
    markdown = space.command("plan", "-f", "-", "--impact", "-o", "markdown", stdin=text).stdout
    for words in (
        "! now public: user:*",
        "# block lifted: user:x banned doc:2",
        '"doc#can_print (+1 -0)"]:::changed',
    ):
        assert words in markdown
    space.openfga.write(space.store_id, *(f"user:{n} member team:t" for n in range(200)))
    assert "--scan-limit" in impact(space, text, "--scan-limit=100")["stoppedShort"][0]


def test_a_team_with_many_documents(space):
    documents = [f"folder:f parent doc:{n}" for n in range(30)]
    deploy(space, BANS.replace("user with limit, ", ""), [*documents, "user:a banned doc:7"])
    space.openfga.write(space.store_id, "team:t#member viewer folder:f", "user:a viewer doc:3")
    found = impact(space, manifests([*documents, "user:a banned doc:7", "user:a member team:t"]))
    gained = {
        f"user:a {relation} doc:{n}" for relation in ("viewer", "can_view") for n in range(30)
    }
    gained -= {"user:a can_view doc:7", "user:a viewer doc:3", "user:a can_view doc:3"}
    assert set(found["gained"]) == gained | {"user:a member team:t", "user:a viewer folder:f"}


def test_production_is_only_read_and_only_where_the_change_reaches(space, proxy, stack, openfga):
    deploy(space, BANS, ["team:t#member viewer doc:1"], server={"url": openfga.url})
    openfga.write(space.store_id, *(f"user:far{n} viewer doc:far{n}" for n in range(3000)))
    scratch = stack.enter_context(running_openfga())
    text = manifests(["team:t#member viewer doc:1", "user:a member team:t"])
    found = impact(space, text, f"--openfga-url={proxy.url}", f"--scratch-url={scratch.url}")
    assert found["gained"] == [
        "user:a can_view doc:1",
        "user:a viewer doc:1",
        "user:a member team:t",
    ]
    posts = {call.path.rpartition("/")[2] for call in proxy.calls if call.method != "GET"}
    assert (posts, len(proxy.calls) < 30) == ({"read", "batch-check"}, True)
    assert scratch_stores(scratch) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_scratch_store(space, proxy, openfga, tmp_path, number):
    deploy(space, BANS, [])
    (tmp_path / "t.yaml").write_text(manifests(["user:a viewer doc:1"]))
    proxy.fail(HANG, lambda call: "check" in call.path)
    command = [installed("fgaops"), "plan", "-ft.yaml", "--impact", f"--scratch-url={proxy.url}"]
    command += ["-n", space.name, f"--kubeconfig={space.cluster.kubeconfig}"]
    with Process(command, tmp_path / "log") as plan:
        wait_for(lambda: any("check" in call.path for call in proxy.calls))
        [store] = scratch_stores(openfga)
        proxy.fail(Fault(status=503, delay=0.5), lambda call: call.is_tuple_write, times=1)
        for _ in range(2):
            plan.popen.send_signal(number)
            wait_for(lambda: "Removing" in plan.log.read_text())
        assert plan.popen.wait(30) == 128 + number
    assert (scratch_stores(openfga), openfga.tuples(store)) == ([], {})
