"""`plan --fail-on` where a change of access looks like something else."""

import json

import pytest
import yaml

from tests.e2e.space import entries
from tests.e2e.test_impact import deploy, impact, manifests
from tests.e2e.test_real_sizes import TIMEOUT


def dsl(**types):
    lines = ["model", " schema 1.1", "type user"]
    for name, rules in types.items():
        lines += [f"type {name}", " relations", *(f"  define {r}" for r in rules.split("; "))]
    return "\n".join(lines) + "\n"


def manifest(kind, name, **spec):
    head = {"apiVersion": "fgaops.dev/v1alpha1", "kind": kind, "metadata": {"name": name}}
    return yaml.safe_dump(head | {"spec": {"storeRef": {"name": "s"}, **spec}})


def gate(space, text, changes):
    result = space.command("plan", "-f", "-", "--impact", f"--fail-on={changes}", stdin=text)
    return result.exit_code, "".join(s for s in result.stderr.splitlines() if "--fail-on" in s)


def holders(space, target, standing):
    rows = json.loads(space.command("who", target, "-o", "json").stdout)[standing]
    return [f"{row['user']} {row['relation']}" for row in rows]


def test_a_permission_after_but_not_is_no_ban(space):
    rules = "staff: [user]; guest: [user, user:*]; can_view: guest; can_ask: staff but not can_view"
    deploy(space, dsl(doc=rules), ["user:anne guest doc:1"])
    assert holders(space, "doc:1", "allowed") == ["user:anne can_view", "user:anne guest"]
    assert gate(space, manifests(["user:* guest doc:1"]), "public")[0] == 3
    assert gate(space, manifests(["user:bob guest doc:1"]), "lost")[0] == 3


def test_a_gate_that_passes_names_what_it_took_for_a_ban(space):
    rules = "viewer: [user]; out: [user:*]; can_view: viewer but not out"
    deploy(space, dsl(doc=rules), tuples := ["user:anne viewer doc:1"])
    text = manifests([*tuples, "user:* out doc:2", *(f"user:a viewer doc:{n}" for n in range(20))])
    code, said = gate(space, text, "public")
    assert (code, "it takes doc#out for ban lists" in said) == (1, True)
    comment = space.command("plan", "-f", "-", "-o", "markdown", stdin=text).stdout
    assert comment.index("+ user:a viewer doc:0") < comment.index("+ user:* out doc:2")


def test_a_parent_can_have_a_role_too(space):
    secret = "service: [service]; reader: [service]; can_manage: admin from service"
    tuples = ["service:a service secret:1", "service:a reader secret:1"]
    deploy(space, dsl(service="admin: [user]", secret=secret), tuples)
    assert holders(space, "secret:1", "allowed") == ["service:a reader"]
    found = impact(space, manifests(["service:b service secret:1", "service:b reader secret:1"]))
    assert (found["gained"], found["lost"]) == (["service:b reader secret:1"], tuples[1:])


def test_each_of_several_models_is_judged(space):
    space.store()
    for name, model in (("a", dsl(doc="viewer: [user, user:*]")), ("b", dsl(wiki="w: [user]"))):
        space.model(name, dsl=model)
        space.ready("FGAModel", name)
    space.tuples("t", "user:x viewer doc:1", modelRef={"name": "a"})
    space.ready("FGATuple", "t")
    text = manifest("FGATuple", "t", modelRef={"name": "a"}, tuples=entries("user:* viewer doc:2"))
    found = impact(space, text)
    assert ("user:* viewer doc:2" in found["gained"], found["lost"]) == (
        True,
        ["user:x viewer doc:1"],
    )


def test_a_marked_block_is_one_whatever_builds_on_it(space):
    space.store()
    rules = "owner: [user]; frozen: [user, user:*]; can_appeal: frozen and owner"
    space.model(dsl=dsl(account=rules), blocks=["account#frozen"])
    space.tuples("t", *(tuples := ["user:a owner account:1", "user:a frozen account:1"]))
    space.ready("FGATuple", "t")
    assert holders(space, "account:1", "blocked") == ["user:a frozen"]
    assert gate(space, manifests(tuples[:1]), "gained")[0] == 3
    assert gate(space, manifests([*tuples, "user:* frozen account:1"]), "lost")[0] == 3


@pytest.mark.parametrize("held", ["model", "suspended model", "tuples", "store", "nothing"])
def test_it_cannot_tell_what_a_postponed_change_does(space, openfga, held):
    model = dsl(doc="viewer: [user, user:*]; old: [user]; can_edit: [user]")
    deploy(space, model, tuples := ["user:* viewer doc:1"])
    openfga.write(space.store_id, "user:z old doc:1")
    opened = dsl(doc="viewer: [user, user:*]; can_edit: [user] or viewer")
    public = entries("user:* viewer doc:2")
    if held == "store":
        space.store(suspend=True)
    text = {
        "model": manifest("FGAModel", "m", dsl=opened, breakingChanges="Block"),
        "suspended model": manifest("FGAModel", "m", dsl=opened, suspend=True),
        "tuples": manifest("FGATuple", "t", tuples=public, suspend=True),
        "store": manifest("FGATuple", "t", tuples=public),
        "nothing": manifest("FGATuple", "t", tuples=entries(*tuples), suspend=True),
    }[held]
    code, said = gate(space, text, "public")
    assert (code, "cannot tell" in said) == ((0, False) if held == "nothing" else (3, True))


@pytest.mark.parametrize("old", ["doc#viewer", "doc"])
def test_a_declared_rename_shows_only_who_really_loses(space, old):
    model = dsl(doc="viewer: [user, user:*]; can_view: viewer")
    deploy(space, model, tuples := ["user:* viewer doc:1", "user:a viewer doc:2"])

    def renamed(text):
        return text.replace(old.rpartition("#")[2], "page")

    renames = [{"from": old, "to": renamed(old)}]
    edit = manifest("FGAModel", "m", dsl=renamed(model), renames=renames) + "---\n"
    assert gate(space, edit + manifests(map(renamed, tuples)), "gained,lost") == (1, "")
    found = impact(space, edit + manifests([renamed(tuples[0])]))
    assert (found["gained"], found["lost"]) == ([], ["user:a can_view doc:2", tuples[1]])


def test_batches_shrink_once_they_run_out_of_time(space, proxy):
    deploy(space, dsl(doc="viewer: [user]"), ["user:a viewer doc:a"])

    def is_large(call):
        return call.body.count(b"correlation_id") > 5

    proxy.fail(TIMEOUT, is_large)
    text = manifests(f"user:u{n} viewer doc:{n}" for n in range(250))
    found = impact(space, text, f"--openfga-url={proxy.url}")
    assert (len(found["gained"]), found["complete"]) == (250, True)
    assert (
        len({call.body for call in proxy.calls if is_large(call)}) <= 6
    )  # three at once, to each store
