"""docs/recipes.md, with its own commands and input."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

from testbed.cluster import ROOT
from testbed.processes import clean_environment, wait_for
from testbed.programs import HELM, installed

PAGE = (ROOT / "docs" / "recipes.md").read_text()
ANNE, CAROL = "user:anne member team:product", "user:carol member team:product"


def test_a_directorys_groups(space, tmp_path):
    space.apply_and_wait(ROOT / "examples" / "quickstart")
    space.kubectl("apply", "-f", ROOT / "examples" / "directory-groups")
    space.kubectl(*re.search(r"^kubectl (create job [^#]*)", PAGE, re.MULTILINE)[1].split())
    space.reason("FGATuple", "groups", "SourceNotFound")
    for name, text in space.get("ConfigMap", "groups-sync")["data"].items():
        (tmp_path / name).write_text(text)
    token = space.kubectl("create", "token", "groups-sync").stdout.strip()
    space.cluster.write_kubeconfig(tmp_path / "kubeconfig", token=token, namespace=space.name)
    environment = clean_environment(tmp_path) | {"SYNC": str(tmp_path)}
    environment["PATH"] += f":{Path(installed('fga')).parent}"

    def sync(export):
        (tmp_path / "members.jsonl").write_text(export)
        job = subprocess.run(["sh", "sync.sh"], cwd=tmp_path, env=environment, check=False)
        return job.returncode

    def members():
        store = space.status("FGAStore", "docs")["storeId"]
        return {key for key in space.openfga.tuples(store) if " member " in key}

    export = re.search(r"```json\n(.*?)```", PAGE, re.DOTALL)[1]
    assert sync(export) == 0
    space.ready("FGATuple", "groups")
    assert members() == {ANNE, CAROL}

    written = space.get("ConfigMap", "groups")
    typos = (("false", '"false"'), ('"dave"', "12345678"), (', "active": false', ""))
    wrong = ["", export + "{", *(export.replace(*typo) for typo in typos)]
    assert 0 not in [sync(text.replace("carol", "erin")) for text in wrong]
    assert space.get("ConfigMap", "groups") == written

    assert sync(export.replace("carol", "erin")) == 0
    wait_for(lambda: members() == {ANNE, CAROL.replace("carol", "erin")})
    assert sync(export.replace("carol", "Erin Doe")) == 0
    space.reason("FGATuple", "groups", "TupleInvalid")
    wait_for(lambda: members() == {ANNE})


def test_a_store_for_each_tenant(space, tmp_path):
    chart = shutil.copytree(ROOT / "examples" / "tenants", tmp_path / "tenants")
    words = shlex.split(re.search(r"^helm (.*)", PAGE, re.MULTILINE)[1])
    command = [HELM.path(), *(chart if w == "examples/tenants" else w for w in words)]

    def published():
        found = (space.get("ConfigMap", f"{name}-fga") for name in ("acme", "globex"))
        return [item["data"] for item in found if item]

    space.cluster.run(*command, "-n", space.name)
    wait_for(lambda: len(published()) == 2)
    acme, globex = before = published()
    assert acme["FGA_STORE_ID"] != globex["FGA_STORE_ID"]
    space.ready("FGAModel", "acme")
    assert space.command("models", "-l", "tenant=acme", "-o", "id").stdout.split() == [
        acme["FGA_MODEL_ID"]
    ]

    (chart / "model.fga").write_text((chart / "model.fga").read_text() + "\ntype folder\n")
    space.cluster.run(*command, "-n", space.name)
    wait_for(lambda: not any(ids in before for ids in published()))

    space.cluster.run(*command[:-1], "tenants={globex}", "-n", space.name)
    space.gone("FGAStore", "acme")
    assert space.openfga.stores(f"{space.name}/acme") == [acme["FGA_STORE_ID"]]
