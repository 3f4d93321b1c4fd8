"""`spec.renames` and `spec.blocks`, and the worked example of docs/safe-changes.md."""

import json
import re
import time
from pathlib import Path

import yaml

from tests.e2e.observer import always, ever, observing
from tests.e2e.space import entries, entry
from tests.e2e.test_commands import manifest
from tests.e2e.test_renames import BEFORE, OLD, published, set_up

PAGE = (Path(__file__).parents[2] / "docs" / "safe-changes.md").read_text()
EXAMPLE = re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1]
ANNE, BOB, CAROL, EVE = QUESTIONS = [
    f"user:{name} can_view doc:1" for name in ("anne", "bob", "carol", "eve")
]


def test_the_worked_example(space, proxy):
    model, tuples = (document["spec"] for document in yaml.safe_load_all(EXAMPLE))
    space.store(server={"url": proxy.url})
    space.model("docs", dsl=model["dsl"].replace("banned", "blocked"), publish=model["publish"])
    viewers = [f"user:{name} viewer doc:1" for name in ("anne", "bob", "eve")]
    space.tuples("readers", *viewers, "user:eve blocked doc:1")
    old_id = space.ready("FGAModel", "docs")["modelId"]
    space.ready("FGATuple", "readers")
    example = EXAMPLE.replace("storeRef: {name: docs}", "storeRef: {name: s}")

    printed = space.command("plan", "-f", "-", stdin=example).stdout
    documented = re.search(r"\$ fgaops plan .*?\n.*?\n(.*?)```", PAGE, re.DOTALL)[1]
    assert printed.replace(space.name, "default").split("\n", 1)[1] == documented

    with observing(space, proxy, QUESTIONS, lambda: [old_id]) as seen:
        space.apply_and_wait(example, "--server-side", "--force-conflicts")
    # Bob and Carol change places in the first Write or in a later one, but always in the same.
    assert (ANNE in always(seen), EVE in ever(seen)) == (True, False)
    assert all((BOB in allowed) != (CAROL in allowed) for allowed in seen)
    assert space.status("FGAModel", "docs")["renames"] == [
        model["renames"][0] | {"inferred": False}
    ]

    space.patch("FGAModel", "docs", spec={"drainPeriod": "0s"})
    space.holds(*("{user} {relation} {object}".format(**row) for row in tuples["tuples"]))
    assert space.openfga.allowed(space.store_id, QUESTIONS) == {ANNE, CAROL}
    # The warning on that page: a pod that outlives the drain lets eve in.
    assert space.openfga.allowed(space.store_id, QUESTIONS, old_id) == {ANNE, CAROL, EVE}


def test_a_merge_has_a_drain_once_it_is_declared(space):
    set_up(space).tuples("e", "user:ed editor doc:1")
    space.ready("FGATuple", "e")
    merged = OLD.replace("    define editor: [user]\n", "").replace("viewer or editor", "viewer")
    merged = merged.replace("(viewer)", "viewer").replace("editor but", "viewer but")
    renames = [{"from": "doc#editor", "to": "doc#viewer"}, {"from": "long", "to": "gone"}]
    space.model(dsl=merged, renames=renames, publish={"configMapName": "ids"})
    space.tuples("e", "user:ed viewer doc:1")
    space.ready("FGAModel", "m")
    space.ready("FGATuple", "e", "draining: the old form of 1 renamed tuple")
    assert published(space) != space.old_id
    assert space.openfga.allowed(space.store_id, ["user:ed can_edit doc:1"], space.old_id)


def test_a_rename_of_a_type_to_a_relation_is_refused(space):
    spec = {"storeRef": {"name": "s"}, "dsl": OLD, "renames": [{"from": "doc", "to": "doc#x"}]}
    assert space.try_apply("FGAModel", "m", spec=spec).status_code == 422


def test_a_relation_in_spec_blocks_is_kept_beside_a_typo(space):
    dsl = OLD + "    define frozen: [user]\n"
    space.store()
    space.model(dsl=dsl, blocks=["doc#frozn"])
    space.reason("FGAModel", "m", "InvalidSpec", "spec.blocks[0]", "doc#frozn")
    space.model(dsl=dsl, blocks=["doc#frozen"])
    space.tuples("t", "user:a frozen doc:1", "user:a viewer doc:1")
    space.ready("FGATuple", "t")
    space.tuples("t", "user:a veiwer doc:2")
    space.reason("FGATuple", "t", "TupleInvalid", "Still in the store: user:a frozen doc:1")
    time.sleep(2.5)
    assert space.stored().keys() == {"user:a frozen doc:1"}


def test_plan_and_status_name_the_same_wait(space):
    set_up(space).tuples("bans", "user:carol blocked doc:1", suspend=True)
    space.reason("FGATuple", "bans", "Suspended")
    spec = {
        "storeRef": {"name": "s"},
        "user": "user:carol",
        "relation": "viewer",
        "object": "doc:1",
    }
    body = {"apiVersion": "fgaops.dev/v1alpha1", "kind": "FGATuple", "metadata": {"name": "new"}}
    planned = space.command(
        "plan", "-f", "-", "-o", "json", stdin=json.dumps(body | {"spec": spec})
    )
    wait = f"waits for the block user:carol blocked doc:1 by FGATuple {space.name}/bans"
    assert wait in json.dumps(json.loads(planned.stdout)["stores"][0]["waits"])
    space.apply("FGATuple", "new", spec=spec)
    space.reason("FGATuple", "new", "Progressing", wait)


def test_an_entry_that_would_give_no_drain_holds_the_edit(space):
    kept = OLD.replace("not blocked", "not banned") + "    define banned: [user]\n"
    spec = {"dsl": kept, "renames": [{"from": "doc#blocked", "to": "doc#banned"}]}
    words = "spec.renames[0]: the model still has doc#blocked"
    planned = set_up(space).command("plan", "-f", "-", stdin=manifest("FGAModel", "m", **spec))
    assert words in planned.output
    space.model(**spec)
    assert space.reason("FGAModel", "m", "InvalidSpec", words)["modelId"] == space.old_id


def test_a_ban_that_gets_a_new_kind_of_condition_is_announced(space):
    dsl = OLD.replace("blocked: [user]", "blocked: [user with limit]")
    dsl += "condition limit(used: int, max: int) {1 < max}"
    tuples = entries(*BEFORE[:3], entry(BEFORE[3], max=2, used=0))
    manifests = manifest("FGAModel", "m", dsl=dsl) + manifest("FGATuple", "t", tuples=tuples)
    planned = set_up(space).command("plan", "-f", "-", stdin=manifests).stdout
    assert "~ user:eve blocked doc:1: no condition -> limit" in planned
    assert "unsafe: user:eve blocked doc:1: pods on the former model do not see" in planned
    space.apply_and_wait(manifests, "--server-side", "--force-conflicts")
    assert "user:eve blocked doc:1" in space.event("UnsafeOrder")
    assert space.openfga.allowed(space.store_id, QUESTIONS) == {ANNE, BOB}
