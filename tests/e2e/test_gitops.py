"""Argo CD's Lua on real statuses, and nothing that would show as OutOfSync."""

import pytest
import yaml
from lupa.lua51 import LuaRuntime

from testbed.cluster import ROOT

CUSTOMIZATIONS = yaml.safe_load((ROOT / "argocd" / "argocd-cm.yaml").read_text())["data"]
SANDBOX = """
    string, math, io, debug, coroutine = nil
    for _, name in ipairs({"string", "math", "io"}) do package.loaded[name] = nil end
    getmetatable("").__index = nil
    os = {time = os.time, date = os.date}
    package.loaded.os = os
"""


def run_lua(script, resource):
    lua = LuaRuntime()
    lua.execute(SANDBOX)
    lua.globals().obj = lua.table_from(resource, recursive=True)
    return lua.execute(script)


def health(resource):
    script = CUSTOMIZATIONS[f"resource.customizations.health.fgaops.dev_{resource['kind']}"]
    return dict(run_lua(script, resource))


def act(space, kind, name, action):
    actions = yaml.safe_load(CUSTOMIZATIONS[f"resource.customizations.actions.fgaops.dev_{kind}"])
    resource = space.get(kind, name)
    assert not run_lua(actions["discovery.lua"], resource)[action].disabled
    [script] = (item["action.lua"] for item in actions["definitions"] if item["name"] == action)
    changed = run_lua(script, resource)
    annotations = dict(changed.metadata.annotations or {})
    space.patch(
        kind, name, metadata={"annotations": annotations}, spec={"suspend": changed.spec.suspend}
    )
    return annotations


def test_health_follows_real_statuses(space):
    assert health(space.tuples("t", "user:a viewer doc:1"))["status"] == "Progressing"
    space.reason("FGATuple", "t", "StoreNotFound")
    waiting = health(space.get("FGATuple", "t"))
    assert (waiting["status"], waiting["message"][:14]) == ("Progressing", "StoreNotFound:")
    space.with_model().ready("FGATuple", "t")
    for kind, name in (("FGAStore", "s"), ("FGAModel", "m"), ("FGATuple", "t")):
        assert health(space.get(kind, name))["status"] == "Healthy"
    assert health(space.model(dsl="broken"))["status"] == "Progressing"  # Ready, but stale
    space.reason("FGAModel", "m", "ModelInvalid")
    assert health(space.get("FGAModel", "m"))["status"] == "Degraded"


def test_actions_suspend_resume_and_reconcile(space):
    space.store()
    act(space, "FGAStore", "s", "suspend")
    space.reason("FGAStore", "s", "Suspended")
    assert health(space.get("FGAStore", "s"))["status"] == "Suspended"
    act(space, "FGAStore", "s", "resume")
    space.ready("FGAStore", "s")
    token = act(space, "FGAStore", "s", "reconcile")["fgaops.dev/requestedAt"]
    space.until(
        "FGAStore", "s", lambda store: store["status"].get("lastHandledReconcileAt") == token
    )


@pytest.mark.parametrize("mode", [[], ["--server-side"]], ids=["client-side", "server-side"])
@pytest.mark.parametrize("name", ["file-sharing", "quickstart", "row-filter"])
def test_nothing_differs_once_an_example_has_converged(space, name, mode):
    example = ROOT / "examples" / name
    space.apply_and_wait(example, *mode)
    assert space.kubectl("diff", *mode, "-f", example, check=False).stdout == ""
    assert space.kubectl("diff", *mode, "-f", example).returncode == 0
