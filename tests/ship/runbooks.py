"""The runbooks of docs/recovery.md, with their own commands, under a tool that syncs."""

import re
import shlex
import time

from testbed.cluster import ROOT, running_cluster
from testbed.service import Service
from tests.e2e.space import Space
from tests.ship.manifests import MODEL, manifest, model, tuples

A, B, C = (f"user:{name} editor doc:1" for name in "abc")
PAGE = (ROOT / "docs" / "recovery.md").read_text()
# Git spells out every field that the runbooks set by hand, so both tools would put them back.
STORE = {"deletionPolicy": "Delete", "revocationLimit": 1, "suspend": False}
FILES = {
    "store.yaml": manifest("FGAStore", "s", STORE),
    "model.yaml": model(),
    "t.yaml": tuples("t", A, B).replace("spec:", "spec:\n  deletionPolicy: Delete"),
}
_SECONDS_FOR_THE_TOOL = 6


def run(space, app, comment, name="s"):
    """The command that stands under `comment` on the page."""
    line = re.search(rf"# {comment}\n\s*kubectl ((?:.*\\\n)*.*)", PAGE)[1].replace("\\\n", "")
    words = shlex.split(line.replace("APP", app.name).replace("NAME", name))
    space.kubectl(*words)


def let_the_tool_try(app):
    app.refresh_soon()
    time.sleep(_SECONDS_FOR_THE_TOOL)


def take_back_a_prune(app, space, tool, *, reverts_first):
    app.sync({**FILES, ".gitkeep": ""})
    store = space.ready("FGATuple", "t")["storeId"]
    app.push(dict.fromkeys(FILES))
    space.reason("FGATuple", "t", "RevocationsHeld")
    space.until("FGAStore", "s", lambda r: "deletionTimestamp" in r["metadata"])
    if reverts_first:
        app.push(FILES)
        let_the_tool_try(app)

    run(space, app, f"Pause {tool}")
    run(space, app, "Keep the store")
    let_the_tool_try(app)
    run(space, app, "Keep the tuples", "t")
    space.gone("FGATuple", "t")
    space.gone("FGAStore", "s")
    run(space, app, f"Resume {tool}")
    app.push(FILES)
    assert space.ready("FGATuple", "t")["storeId"] == store
    assert len(space.openfga.changes(store)) == 2


def move_to_another_cluster(app, space, tool, stack, folder):
    app.sync(FILES)
    store = space.ready("FGATuple", "t")["storeId"]
    cluster = stack.enter_context(running_cluster(controllers=False))
    cluster.install_crds()
    arguments = ["run", f"--openfga-url={space.openfga.url}"]
    stack.enter_context(Service(arguments, cluster.kubeconfig, folder)).wait_until_ready()
    new = Space(cluster, space.openfga)
    new.store(storeId=store, mode="Observe")
    new.model(dsl=MODEL)
    new.tuples("t", A, B)
    new.ready("FGATuple", "t")

    run(space, app, f"Pause {tool}")
    run(space, app, "Stop writing")
    let_the_tool_try(app)
    space.reason("FGAStore", "s", "Suspended")
    new.store(storeId=store)
    new.until("FGATuple", "t", lambda t: t["status"].get("applied") == 2)
    run(space, app, f"Let go in {tool}")
    if tool == "Argo CD":
        run(space, app, "Then delete the Application")
    for kind, name in (("FGAStore", "s"), ("FGATuple", "t"), ("FGAModel", "m")):
        space.kubectl("delete", kind.lower(), name, "--wait=false")
    space.gone("FGAStore", "s")
    assert space.openfga.stores(f"{space.name}/s") == [store]
    assert len(space.openfga.changes(store)) == 2
    new.tuples("t", A, C)
    new.holds(A, C)
