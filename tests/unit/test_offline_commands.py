import json
import subprocess
import sys
import textwrap
import uuid

import click
import jsonschema
import pytest
import yaml
from click.testing import CliRunner

from fgaops.cli.group import cli
from tests.public_data import ROOT

BROKEN = """\
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata:
  name: broken
spec:
  storeRef: {name: other}
  lables: {}
  labels: {-a: b}
  dsl: |
    model
      schema 1.1
    type doc
      relations
        define viewer: [usr] or editor
---
apiVersion: apps/v1
kind: Deployment
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: typed}
spec: {storeRef: {name: other}, dsl: x, labels: {git-sha: 123e456, sha: 12e3, live: no}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: t}
spec:
  storeRef: {name: docs}
  tuples:
    - {user: "user:a", relation: viewer, object: "document:1"}
    - {user: "user:a", relation: veiwer, object: "document:1"}
    - {user: "user:bob", relation: viewer, object: "document:roadmap", condition: {name: cc}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: from-file}
spec: {storeRef: {name: docs}, configMapRef: {name: grants, key: t.csv}}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: grants}
data:
  t.csv: |
    user_type,user_id,relation,object_type,object_id
    user,a,viewer,folder,1
"""


def fgaops(*arguments, stdin=None):
    result = CliRunner().invoke(
        cli, list(map(str, arguments)), input=stdin, env={"KUBECONFIG": "/nonexistent"}
    )
    assert not isinstance(result.exception, Exception), result.exception
    return result


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_validate_gives_every_error_with_its_place(encoding):
    stdin = BROKEN.replace("\n", "\r\n").encode(encoding)
    result = fgaops(
        "validate", "-f", ROOT / "examples/quickstart", "-f", "-", "-o", "json", stdin=stdin
    )
    expected = [
        (7, 3, "did you mean labels?"),
        (8, 12, "starts and ends"),
        (14, 25, "'usr' is not defined"),
        (14, 33, "no relation 'editor'"),
        (22, 73, "put it in quotes"),
        (22, 85, "put it in quotes"),
        (31, 7, "no relation 'veiwer'"),
        (32, 7, "FGATuple default/roadmap declares it with another condition"),
        (32, 7, "allows only"),
        (41, 18, "fgaops.dev/watch"),
        (45, 5, "no type 'folder'"),
    ]
    errors = json.loads(result.stdout)["errors"]
    assert [(e["file"], e["line"], e["column"]) for e in errors] == [
        ("<stdin>", *e[:2]) for e in expected
    ]
    assert all(
        words in error["message"] for error, (*_, words) in zip(errors, expected, strict=True)
    )
    assert result.exit_code == 1


def test_the_examples_pass_validate_the_hook_and_the_editor_schemas(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    [hook] = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
    result = fgaops(*hook["entry"].split()[1:], *hook["args"])
    assert (result.exit_code, result.stdout) == (0, "19 resources, 0 errors\n")
    assert "only a server" in result.stderr
    for file in (ROOT / "examples").glob("*/*.yaml"):
        manifests = yaml.safe_load_all(file.read_text())
        for manifest in (one for one in manifests if one.get("kind", "").startswith("FGA")):
            schema = json.loads((ROOT / "schemas" / f"{manifest['kind'].lower()}.json").read_text())
            jsonschema.validate(manifest, schema)
            assert not jsonschema.Draft7Validator(schema).is_valid(
                manifest | {"spec": manifest["spec"] | {"x": 1}}
            )


def test_import_splits_a_large_file_to_fit_client_side_apply(tmp_path):
    users = [f"user:{uuid.uuid4().hex * (1 if n < 1500 else 12)}" for n in range(2500)]
    lines = (
        json.dumps({"subject": user, "relation": "r", "resource": {"type": "d", "id": 1}})
        for user in users
    )
    (tmp_path / "Grants 2026.jsonl").write_text("\n".join(lines))
    manifests = list(
        yaml.load_all(
            fgaops("import", tmp_path / "Grants 2026.jsonl", "--store=s").stdout, yaml.CSafeLoader
        )
    )
    assert [m["metadata"]["name"] for m in manifests[:2]] == [
        "grants-2026-tuples",
        "grants-2026-tuples-2",
    ]
    assert [entry["user"] for m in manifests for entry in m["spec"]["tuples"]] == users
    assert max(len(json.dumps(m)) for m in manifests) < 256 * 1024


def test_import_gathers_a_store_files_parts(tmp_path):
    (tmp_path / "m.fga").write_text(
        "model\n  schema 1.1\ntype u\n  relations\n    define name: [u]\n"
    )
    for name in "abc":
        (tmp_path / f"{name}.yaml").write_text(
            f"- {{user: 'u:{name}', relation: name, object: 'u:1'}}"
        )
    (tmp_path / "s.fga.yaml").write_text(
        "name: My Store\nmodel_file: .\\m.fga\ntuple_file: a.yaml\ntuple_files: [b.yaml]\n"
        "tests:\n- name: 2024\n  tuple_file: c.yaml\n"
        "  check: [{user: 'u:c', object: 'u:1', assertions: {name: true}}]\n"
        "  list_objects: [{user: 'u:z', type: u, assertions: {name: }}]\n"
    )
    store, model, tuples = yaml.safe_load_all(
        fgaops("import", tmp_path / "s.fga.yaml", "-n", "x").stdout
    )
    assert store["metadata"] == {"name": "my-store", "namespace": "x"}
    assert [entry["user"] for entry in tuples["spec"]["tuples"]] == ["u:a", "u:b"]
    assert model["spec"]["testTuples"] == tuples["spec"]["tuples"]
    [test] = model["spec"]["tests"]
    assert (test["name"], test["tuples"][0]["user"]) == ("2024", "u:c")
    assert (test["check"][0]["assertions"], test["list_objects"][0]["assertions"]) == (
        {"name": True},
        {"name": []},
    )


@pytest.mark.parametrize(
    ("arguments", "stdin", "code", "words"),
    [
        (["validate", "-f", "nowhere.yaml"], None, 2, "nowhere.yaml: No such file"),
        (["validate"], None, 2, "-f"),
        (
            ["validate", "-f", "-"],
            "apiVersion: fgaops.dev/v1alpha1\nkind: [",
            1,
            "<stdin>:3:1: invalid YAML",
        ),
        (
            ["validate", "-f", "-"],
            "apiVersion: fgaops.dev/v1alpha1\nkind: FGAStore\nmetadata: 1\nspec: []",
            1,
            "mapping",
        ),
        (["import", "-"], "modle: x\ntuples: []", 1, "unknown key 'modle'"),
        (["status"], None, 2, "set KUBECONFIG"),
        (["export", "--store-id=1"], None, 2, "26 digits"),
        (["run", "--openfga-url=fga:8080"], None, 2, "http(s)://"),
        (["gateway"], None, 2, "--no-auth"),
    ],
)
def test_a_users_mistake_gets_a_message(arguments, stdin, code, words):
    result = fgaops(*arguments, stdin=stdin)
    assert result.exit_code == code
    assert words in result.output


def test_graph_reads_manifests():
    assert (
        '"team#member" -> "document#editor"'
        in fgaops("graph", "-f", ROOT / "examples/quickstart", "-o", "dot").stdout
    )


def test_help_and_completion_import_nothing_slow():
    probe = (
        "import sys, fgaops.cli; print({'pydantic', 'kopf', 'httpx', 'yaml'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"
    assert "_FGAOPS_COMPLETE" in fgaops("completion", "zsh").stdout


def test_each_flag_has_a_variable():
    options = [
        p
        for name in cli.commands
        for p in cli.resolve_command(click.Context(cli), [name])[1].params
        if p.param_type_name == "option"
    ]
    assert len(options) > 50
    assert all(option.envvar.startswith("FGAOPS_") for option in options)


SEED = '{"user": "user:a", "relation": "viewer", "object": "doc:1"}'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"writes": {"tuple_keys": [SEED], "on_duplicate": "ignore"}}', "user: user:a"),
        ('{"deletes": {"tuple_keys": []},\n"writes": {"tuple_keys": [\n{}]}}', "seed.json:3:1"),
        ('{"authorization_model_id": "x", "writes": [SEED]}', "user: user:a"),
        ('{"tuple_keys": [SEED]}', "user: user:a"),
        ('{"writes": [SEED], "deletes": {"tuple_keys": [SEED]}}', "remove `deletes`"),
        ('{"writes": [SEED], "condition": {}}', "unknown key 'condition'"),
        ('// seeds\n{"writes": [SEED]}', "seed.json:1:1: invalid JSON: it allows no comments"),
        ('{\n/* a */ "writes": [SEED]}', "seed.json:2:1: invalid JSON: it allows no comments"),
        ("[SEED # a\n]", "it allows no comments"),
        ('{"writes": [SEED]', "invalid JSON"),
    ],
)
def test_import_takes_a_write_request(tmp_path, text, words):
    (tmp_path / "seed.json").write_text(text.replace("SEED", SEED))
    result = CliRunner().invoke(cli, ["import", str(tmp_path / "seed.json")])
    assert (words in result.output, result.exit_code) == (True, int("user:a" not in words))


def test_validate_warns_of_a_slow_shape_at_its_line():
    dsl = "model\n schema 1.1\ntype user\ntype doc\n relations\n  define parent: [doc, user]\n"
    dsl += "  define viewer: [user] or viewer from parent\n"
    head = "apiVersion: fgaops.dev/v1alpha1\nkind: FGAModel\nmetadata: {name: m}\nspec:\n"
    text = f"{head}  storeRef: {{name: s}}\n  dsl: |\n{textwrap.indent(dsl, '    ')}"
    result = CliRunner().invoke(cli, ["validate", "-f", "-"], input=text)
    assert result.exit_code == 0
    assert ":13:32: warning: doc#viewer: `viewer from parent`, but user lacks" in result.stdout
