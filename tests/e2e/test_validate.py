"""`validate` beside the cluster's own verdict."""

import pytest
from click.testing import CliRunner

from fgaops.cli.group import cli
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
