"""The commands that ask a cluster or a server."""

import json

import yaml

from testbed.programs import installed
from testbed.proxy import DOWN
from tests.e2e.space import MODEL, entries, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")


def manifest(kind, name, **spec):
    spec = spec if kind == "FGAStore" else {"storeRef": {"name": "s"}, **spec}
    body = {
        "apiVersion": "fgaops.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    }
    return yaml.safe_dump(body, explicit_start=True)


def test_models_searches_every_label_and_the_history(space):
    space.store()
    ids = []
    for sha, dsl in (("aaa", MODEL), ("bbb", MODEL.replace("type team", "type x\ntype team"))):
        space.model(
            dsl=dsl, labels={"git-sha": sha, "owner": "a@example.com"}, metadata={"k": "private"}
        )
        ids.append(space.ready("FGAModel", "m")["modelId"])
    assert space.fgaops("models", "-l", "owner=a@example.com", "-o", "id").stdout.split() == ids[1:]
    assert space.fgaops("models", "-l", "git-sha=aaa", "-o", "id").returncode == 1
    past = space.fgaops("models", "-l", "git-sha in (aaa,bbb)", "--history", "-o", "json").stdout
    assert [(e["modelId"], e["live"]) for e in json.loads(past)] == [
        (ids[1], True),
        (ids[0], False),
    ]
    assert "private" not in past
    assert space.name in space.fgaops("models", "-A", "-l", "git-sha=bbb").stdout


def test_plan_foretells_what_apply_does_and_writes_nothing(space, proxy):
    space.with_model(server={"url": proxy.url})
    space.tuples("t", A, B, entry(C, max=1), "user:shared viewer doc:1")
    space.tuples("other", "user:shared viewer doc:1")
    space.ready("FGATuple", "t")
    space.ready("FGATuple", "other")
    space.openfga.write(space.store_id, "user:app editor doc:1", "user:app viewer doc:2")
    change = manifest("FGAModel", "m", dsl=MODEL.replace("editor", "writer")) + manifest(
        "FGATuple",
        "t",
        tuples=entries(A, entry(C, max=2), "user:d writer doc:1"),
        exclusive=[{"object": "doc:2", "relation": "viewer"}],
    )
    versions, before = space.versions(), space.stored()
    result = space.command("plan", "-f", "-", "-o", "json", stdin=change)
    assert (result.exit_code, space.versions(), space.stored()) == (1, versions, before)
    [plan] = json.loads(result.stdout)["stores"]
    assert plan["granted"] == ["user:d writer doc:1"]
    assert plan["revoked"] == [B, "user:app viewer doc:2"]
    assert plan["changed"] == [f'{C}: limit {{"max":1}} -> limit {{"max":2}}']
    assert "removed relation doc#editor" in plan["models"][0]["changes"]
    assert plan["models"][0]["stranded"]["examples"] == ["user:app editor doc:1"]
    assert (
        "```diff\n~ model m\n! "
        in space.command("plan", "-f", "-", "-o", "markdown", stdin=change).stdout
    )

    space.apply_and_wait(change, "--server-side", "--force-conflicts")
    assert space.stored().keys() == before.keys() - set(plan["revoked"]) | set(plan["granted"])
    assert space.command("plan", "-f", "-", stdin=change).exit_code == 0
    assert (
        "- user:shared viewer doc:1"
        in space.command("plan", "-f", "-", "--prune", stdin=change).stdout
    )


def test_plan_of_a_new_store_and_of_a_tuple_that_the_live_model_refuses(space):
    new = (
        manifest("FGAStore", "s")
        + manifest("FGAModel", "m", dsl=MODEL)
        + manifest("FGATuple", "t", **entry(A))
    )
    assert "--openfga-url" in space.command("plan", "-f", "-", stdin=new).stderr
    result = space.command("plan", "-f", "-", "--openfga-url", space.openfga.url, stdin=new)
    assert result.stdout.endswith("Plan: 1 store to create, 1 model to write, 1 tuple to grant.\n")
    space.apply_and_wait(new)
    result = space.command(
        "plan", "-f", "-", stdin=manifest("FGATuple", "u", **entry("user:a x doc:1"))
    )
    assert result.exit_code == 2
    assert "no relation 'x'" in result.stdout


def test_plan_sends_no_credential_to_a_server_that_a_manifest_names(space, proxy):
    space.secret("fga", token="secret")
    server = {"url": proxy.url, "tokenSecretRef": {"name": "fga", "key": "token"}}
    space.command(
        "plan", "-f", "-", "--openfga-token=mine", stdin=manifest("FGAStore", "s", server=server)
    )
    assert {call.authorization for call in proxy.calls} == {""}


def test_applying_an_export_changes_nothing(space, openfga, tmp_path):
    store = openfga.create_store("Legacy Shop")
    for dsl in (MODEL, MODEL.replace("editor", "writer")):
        (tmp_path / "m.fga").write_text(dsl)
        server = ["--api-url", openfga.url, "--store-id", store]
        space.cluster.run(installed("fga"), "model", "write", "--file", tmp_path / "m.fga", *server)
        openfga.write(
            store,
            "user:old editor doc:1" if dsl == MODEL else entry("user:007 viewer doc:1e3", max=1),
        )
    openfga.write(store, *(f"user:{n} member team:é" for n in range(1100)))
    changes, export = (
        openfga.changes(store),
        ["export", "--openfga-url", openfga.url, "--store-id", store],
    )
    exported = space.command(*export).stdout
    assert space.command(*export).stdout == exported
    assert space.command("validate", "-f", "-", stdin=exported).exit_code == 0
    assert "team:é" not in space.command(*export, "--type=doc").stdout
    space.kubectl("apply", "-f", "-", stdin=exported)
    applied = [space.ready("FGATuple", f"legacy-shop-tuples{n}")["applied"] for n in ("", "-2")]
    assert applied == [1000, 101]
    assert space.reason("FGATuple", "legacy-shop-stranded", "Suspended")["declared"] == 1
    assert (openfga.changes(store), len(openfga.models(store))) == (changes, 2)


def test_status_shows_what_is_wrong_and_who_declares_a_tuple(space):
    space.with_model().tuples("good", A)
    space.config_map(
        "c", {"t.jsonl": json.dumps(entry(A)) + "\n" + json.dumps(entry("user:a x doc:1"))}
    )
    space.tuples("bad", configMapRef={"name": "c", "key": "t.jsonl"})
    space.ready("FGATuple", "good")
    space.reason("FGATuple", "bad", "TupleInvalid")
    tree = space.command("status", "--exit-code")
    assert tree.exit_code == 1
    assert f"├── FGATuple {space.name}/bad  TupleInvalid\n│     t.jsonl[1] (line 2)" in tree.stdout
    assert "\x1b" not in tree.stdout
    declarers = json.loads(space.command("status", *A.split(), "-o", "json").stdout)
    assert {item["name"] for item in declarers} == {"good", "bad"}
    assert space.command("status", *B.split()).exit_code == 1


def test_check_and_graph_need_no_ids(space, proxy):
    space.store(server={"url": proxy.url})
    space.model(labels={"stage": "live"})
    space.tuples("t", A, entry(B, max=2))
    space.ready("FGATuple", "t")

    def check(question, *flags):
        result = space.command("check", *question.split(), *flags)
        return result.exit_code, result.stdout or result.stderr

    assert check(A) == (0, "allowed\n")
    assert check(C, "--model=m") == (1, "denied\n")
    assert check(B, "-l", "stage=live", "--condition-context", '{"used": 1}')[0] == 0
    assert check(A, "-l", "stage=other")[0] == 2
    assert space.command("graph", "m").stdout.startswith("flowchart LR")
    proxy.fail(DOWN, lambda call: True)
    code, message = check(A)
    assert (code, "port-forward" in message) == (2, True)
    assert check(A, "--openfga-url", space.openfga.url)[0] == 0
