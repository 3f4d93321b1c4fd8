"""`import` beside the fga CLI."""

import subprocess

import pytest
import yaml
from click.testing import CliRunner

from fgaops.cli.group import cli
from testbed.programs import installed
from tests.e2e.space import MODEL, entries, entry
from tests.planning.rig import new_store

STORE_FILE = """\
model_file: model.openfga
tuples: [{user: "user:a", relation: viewer, object: "doc:1"}]
tests:
  -
  - name: empty
  - name: spellings
    check:
      - {user: "user:a", object: "doc:1", assertions: {viewer: yes, editor: no}}
      - {user: "user:b", object: "doc:1", assertions: {viewer: , editor: Off}}
      - {user: "user:b", object: "doc:1", assertions: }
    list_objects: [{user: "user:b", type: doc, assertions: {viewer: }}]
    list_users:
      - {object: "doc:2", user_filter: [{type: user}], assertions: {viewer: , editor: {users: }}}
"""


def fga(folder, *arguments):
    command = [installed("fga"), *arguments]
    return subprocess.check_output(command, cwd=folder, env={"HOME": str(folder)}, text=True)


def imported(*arguments, stdin=None):
    return CliRunner().invoke(cli, ["import", *map(str, arguments)], input=stdin)


@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("form", ["json", "simple-json", "csv", "yaml"])
def test_each_form_of_fga_tuple_read(openfga, tmp_path, form, count):
    tuples = entries("team:t#member editor doc:007", entry("user:a viewer doc:1", max=3))[:count]
    store = new_store(openfga, MODEL, tuples)
    server = (f"--api-url={openfga.url}", f"--store-id={store}")
    text = fga(tmp_path, "tuple", "read", *server, f"--output-format={form}")
    (file := tmp_path / f"t.{form.removeprefix('simple-')}").write_text(text)
    for result in (imported(file), imported("-", stdin=text)):
        assert result.exit_code == 0, text + result.output
        found = [t for m in yaml.safe_load_all(result.stdout) for t in m["spec"]["tuples"]]
        assert sorted(found, key=lambda t: t["user"]) == tuples


def test_a_part_of_a_store_is_refused(openfga, tmp_path):
    store = new_store(openfga, MODEL, ["user:a viewer doc:1", "user:b viewer doc:1"])
    text = openfga.http.post(f"/stores/{store}/read", json={"page_size": 1}).text
    assert "only the first part" in imported("-", stdin=text).stderr


def test_tests_that_fga_passes_pass(space, tmp_path):
    (tmp_path / "model.openfga").write_text(MODEL)
    (file := tmp_path / "shop.fga.yaml").write_text(STORE_FILE)
    fga(tmp_path, "model", "test", f"--tests={file.name}")
    space.apply_and_wait(imported(file).stdout)
    assert space.status("FGAModel", "shop")["tests"]["assertions"] == 7
    assert "kind: FGAModel" in imported(tmp_path / "model.openfga").stdout
    file.write_text(STORE_FILE.partition("\n")[2])
    assert "its tests are left out" in imported(file).stderr
