"""`validate` beside the cluster's own verdict."""

import json
import random

import pytest
import yaml
from click.testing import CliRunner

from fgaops.cli.group import cli
from fgaops.cli.manifests import read_manifests
from tests.e2e.space import MODEL
from tests.public_data import ROOT

STORE = "apiVersion: fgaops.dev/v1alpha1\nkind: FGAStore\nspec: {}\nmetadata:\n  name: s\n"
MAP = "apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: c\n  labels: {fgaops.dev/watch: %s}\n"
MIB = 1024 * 1024
MANIFESTS = [
    *(STORE + f"  labels: {{team: {v}}}" for v in ("a-b", "a b", "a-", '""', "x" * 63, "x" * 64)),
    *(
        STORE + f"  {field}: {{{key}: x}}"
        for field in ("labels", "annotations")
        for key in ("a.b/c_d", "A.b/c", "a/b/c", "/a", "a b", "x" * 64)
    ),
    STORE + "  lables: {a: b}",
    STORE + "  finalizers: [example.com/keep]",
    STORE + f"  annotations: {{a: {'x' * (MIB // 4)}}}",
    MAP % "true",
    *(STORE + f"  {text}" for text in ("finalizers: a", "finalizers: ['a b']", "namespace: ''")),
    STORE + "  ownerReferences: [{name: x}]",
    STORE + "status: {foo: 1}",
    STORE.replace("{}", "{revocationLimit: 1e2}"),
    "- " + STORE.replace("\n", "\n  "),
    *(
        MAP % '"true"' + text
        for text in ("dta: {}", "data: {a b: c}", "binaryData: {a: 'e A!=='}", "immutable: 'yes'")
    ),
    MAP % '"true"' + "data: {a: b}\nbinaryData: {a: eA==}",
    (MAP % '"true"').replace("ConfigMap", "Configmap"),
    *(MAP % '"true"' + f"data: {{a: {'x' * size}}}" for size in (MIB, MIB + 1)),
]


def validate(*paths):
    return CliRunner().invoke(cli, ["validate", *map(str, paths)])


@pytest.mark.parametrize("text", MANIFESTS, ids=lambda text: f"{text[-30:]}-{len(text)}")
def test_metadata_is_judged_as_the_cluster_judges_it(space, tmp_path, text):
    (file := tmp_path / "manifest.yaml").write_text(text)
    verdict = space.kubectl("create", "--dry-run=server", "-f", file, check=False)
    assert validate(file).exit_code == verdict.returncode, verdict.stderr


def test_a_key_that_kubectl_sends_as_true_is_named(space, tmp_path):
    (file := tmp_path / "manifest.yaml").write_text(
        "apiVersion: fgaops.dev/v1alpha1\nkind: FGATuple\nmetadata: {name: t}\n"
        "spec:\n  storeRef: {name: s}\n  tuples:\n"
        "  - {user: 'user:a', relation: r, object: 'doc:1',\n"
        "     condition: {name: cc, context: {y: 2}}}\n"
        "---\napiVersion: fgaops.dev/v1alpha1\nkind: FGAModel\nmetadata: {name: m}\n"
        "spec:\n  storeRef: {name: s}\n  dsl: |\n    model\n      schema 1.1\n    type user\n"
        "    type doc\n      relations\n        define r: [user with cc]\n"
        "    condition cc(y: int) {\n      y > 1\n    }\n"
    )
    assert '"true": 2' in space.kubectl("create", "--dry-run=server", "-ojson", "-f", file).stdout
    assert "has no parameter 'true'" in validate(file).output


def test_other_tools_files_are_passed_over_and_a_model_is_not(tmp_path):
    (tmp_path / "other.json").write_bytes('{"name": "Zoë"}'.encode("latin-1"))
    assert validate(tmp_path, ROOT / "charts").exit_code == 0
    (tmp_path / "broken.fga").write_text("model\n  schema 1.1\ntype")
    assert "no manifest" in validate(tmp_path / "broken.fga").output


def test_patches_templates_and_absent_stores_are_named_as_unchecked(tmp_path):
    partial = "apiVersion: fgaops.dev/v1alpha1\nkind: FGAModel\nmetadata: {name: '%s'}\n"
    files = {
        "overlay/kustomization.yaml": "patches: [{path: edits/a.yaml}]",
        "overlay/edits/a.yaml": partial % "m",
        **{f"{n}/kustomization.yaml": f"{{namespace: {n}, resources: [s.yaml]}}" for n in "ab"},
        **{f"{n}/s.yaml": STORE for n in "ab"},
        "chart/Chart.yaml": "name: c",
        "chart/templates/m.yaml": partial % "{{ .Release.Name }}",
        "t.yaml": STORE.replace("Store", "Tuple").replace(
            "{}", "{storeRef: {name: x}, tuples: []}"
        ),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    result = validate(tmp_path)
    assert result.exit_code == 0
    for words in ("`kustomize build`", "`helm template`", "FGAStore default/x is not in the input"):
        assert words in result.stderr
    (tmp_path / "overlay/kustomization.yaml").write_text("resources: [edits/a.yaml]")
    assert validate(tmp_path).exit_code == 1


ODD_VALUES = [None, True, 0, -1, 1.5, "", " ", "A b", "x" * 70, "x" * 3000, [], [None], ["a"], {}]
ODD_VALUES += [{"a": "b"}, [{}], 2**63, "2027-01-31", "é"]


def mutated(manifest, dice):
    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])

    manifest = json.loads(json.dumps(manifest, default=str))
    parent, key = dice.choice([*places(manifest["metadata"]), *places(manifest.get("spec") or {})])
    if (throw := dice.random()) < 0.7:
        parent[key] = dice.choice(ODD_VALUES)
    elif throw < 0.85 or isinstance(parent, list):
        del parent[key]
    else:
        parent[f"{key}x"] = parent.pop(key)
    return manifest


def test_what_the_cluster_refuses_validate_refuses(lone, tmp_path):
    """And the reverse, but for the faults that the operator would report instead."""
    forms = (yaml.safe_load_all(f.read_text()) for f in sorted(ROOT.glob("tests/ship/forms/*")))
    sound = [m for manifests in forms for m in manifests if m["kind"].startswith("FGA")]
    dice, file, disagreements, refused = random.Random(1), tmp_path / "m.json", [], 0
    for _ in range(600):
        manifest = mutated(dice.choice(sound), dice)
        file.write_text(json.dumps(manifest))
        query = {"dryRun": "All", "fieldValidation": "Strict"}
        verdict = lone.cluster.http.post(lone.path(manifest["kind"]), json=manifest, params=query)
        refused += not verdict.is_success
        if verdict.is_success:
            faults = read_manifests([str(file)], lone.name).mistakes
            disagreements += [
                f.message for f in faults if "give exactly one of user and" not in f.message
            ]
        elif validate(file).exit_code != 1:
            disagreements.append(verdict.json()["message"][:300])
    assert disagreements == []
    assert 200 < refused < 550


@pytest.mark.parametrize(
    "marks",
    [
        {"labels": {"team": "two words"}},
        {"labels": {"a/b/c": "x"}},
        {"annotations": {"no key": "x"}},
        {"annotations": {"big": "x" * (256 * 1024 - 20)}},
        {"labels": {"example.com/team": ""}, "annotations": {"Example.com/Note": "two words"}},
    ],
    ids=["value", "key", "annotation", "size", "fine"],
)
def test_it_judges_the_published_config_map_as_the_api_server_does(space, marks):
    spec = {"storeRef": {"name": "s"}, "dsl": MODEL, "publish": {"configMapName": "ids"} | marks}
    model = {"apiVersion": "fgaops.dev/v1alpha1", "kind": "FGAModel", "metadata": {"name": "m"}}
    result = space.command("validate", "-f", "-", stdin=json.dumps(model | {"spec": spec}))
    space.store()
    space.model(**spec)
    if result.exit_code:
        assert "the published ConfigMap" in result.output
        space.reason("FGAModel", "m", "InvalidSpec", "spec.publish")
    else:
        space.ready("FGAModel", "m")


def test_it_finds_a_config_map_that_stands_in_the_published_one_s_way(space):
    spec = {"storeRef": {"name": "s"}, "dsl": MODEL, "publish": {"configMapName": "ids"}}
    documents = [
        {"apiVersion": "fgaops.dev/v1alpha1", "kind": "FGAModel", "metadata": {"name": "m"}},
        {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ids"}},
    ]
    documents[0]["spec"] = spec
    result = space.command("validate", "-f", "-", stdin="\n---\n".join(map(json.dumps, documents)))
    assert (result.exit_code != 0, "is in the input too" in result.output) == (True, True)
    documents[1]["metadata"]["annotations"] = {"config.kubernetes.io/local-config": "true"}
    result = space.command("validate", "-f", "-", stdin="\n---\n".join(map(json.dumps, documents)))
    assert result.exit_code == 0
