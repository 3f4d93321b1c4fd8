"""Every documented form of every field stays Synced. To add one, add a resource in forms/."""

import uuid
from pathlib import Path
from string import Template

import yaml

from testbed.cluster import ROOT
from tests.ship.manifests import STORE_AND_MODEL, manifest, tuples

FORMS = sorted(Path(__file__).with_name("forms").iterdir())
RESOURCES = [item for path in FORMS for item in yaml.safe_load_all(path.read_text())]


def unused_fields(schema, values, path):
    """The paths of the fields in `schema` that none of `values` has."""
    values = [value for value in values if value is not None]
    if not values:
        yield path
    elif "items" in schema:
        yield from unused_fields(schema["items"], [item for v in values for item in v], path)
    else:
        for name, field in schema.get("properties", {}).items():
            yield from unused_fields(field, [v.get(name) for v in values], f"{path}.{name}")


def test_the_forms_use_every_field():
    unused = []
    for plural in ("fgastores", "fgamodels", "fgamodules", "fgatuples"):
        crd = yaml.safe_load((ROOT / "crds" / f"{plural}.yaml").read_text())["spec"]
        kind, schema = crd["names"]["kind"], crd["versions"][0]["schema"]["openAPIV3Schema"]
        specs = [item.get("spec") for item in RESOURCES if item["kind"] == kind]
        unused += unused_fields(schema["properties"]["spec"], specs, kind)
    # Its tests have the schema of an FGAModel's.
    assert [path for path in unused if not path.startswith("FGAModule.test")] == []


def test_every_form_stays_synced(app, space, openfga):
    variables = {
        "NAMESPACE": app.name,
        "OPENFGA_URL": openfga.url,
        "STORE_ID": openfga.create_store("adopted"),
    }
    app.push({path.name: Template(path.read_text()).substitute(variables) for path in FORMS})
    app.wait_until_applied()
    for item in RESOURCES:
        if item["kind"].startswith("FGA"):
            reason = "Suspended" if (item.get("spec") or {}).get("suspend") else "Reconciled"
            space.reason(item["kind"], item["metadata"]["name"], reason)

    app.refresh()
    resources = app.status["resources"]
    assert [(r["kind"], r["name"]) for r in resources if r["status"] != "Synced"] == []
    assert len(resources) == len(RESOURCES)


def test_a_list_too_long_for_client_side_apply_stays_synced(app, space):
    spelled = [f"user:{uuid.uuid4()} editor doc:{uuid.uuid4()}" for _ in range(2500)]
    app.sync({**STORE_AND_MODEL, "long.yaml": tuples("long", *spelled)})
    assert space.ready("FGATuple", "long")["applied"] == len(spelled)


def test_a_note_that_turns_null_is_removed(app, space):
    for value, expected in ((2, {"a": 1, "b": 2}), (None, {"a": 1})):
        app.sync({"store.yaml": manifest("FGAStore", "s", {"metadata": {"a": 1, "b": value}})})
        assert space.get("FGAStore", "s")["spec"]["metadata"] == expected
