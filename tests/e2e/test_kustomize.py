"""The component in kustomize/, under the real kubectl."""

import json
import shutil
import subprocess

import pytest
import yaml

from testbed.cluster import ROOT
from testbed.processes import clean_environment
from testbed.programs import installed
from tests.e2e.space import MODEL, WATCHED, entries

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
RESOURCES = """
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: s}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: m}
spec:
  storeRef: {name: s}
  configMapRef: {name: model, key: model.fga}
  publish: {configMapName: ids}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: t}
spec:
  storeRef: {name: s}
  modelRef: {name: m}
  configMapRef: {name: grants, key: grants.json}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: ids
  annotations: {config.kubernetes.io/local-config: "true"}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: app}
spec:
  selector: {matchLabels: {app: app}}
  template:
    metadata: {labels: {app: app}}
    spec:
      containers:
        - {name: app, image: app, envFrom: [configMapRef: {name: ids}]}
"""
COMPONENT = {"components": ["../fgaops"]}


class Project:
    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "kustomize", folder / "fgaops")

    def layer(self, name, files=None, **kustomization):
        (self.folder / name).mkdir(exist_ok=True)
        files = {"kustomization.yaml": yaml.safe_dump(kustomization), **(files or {})}
        for file, text in files.items():
            (self.folder / name / file).write_text(text)
        return self.folder / name

    def base(self, *tuples, model=MODEL, **more):
        grants = json.dumps(entries(*tuples))
        return self.layer(
            "base",
            {"resources.yaml": RESOURCES, "model.fga": model, "grants.json": grants},
            resources=["resources.yaml"],
            generatorOptions={"labels": WATCHED},
            configMapGenerator=[
                {"name": "model", "files": ["model.fga"]},
                {"name": "grants", "files": ["grants.json"]},
            ],
            **more,
        )

    def build(self, layer):
        command = [installed("kubectl"), "kustomize", layer]
        output = subprocess.check_output(command, env=clean_environment(self.folder))
        return {item["metadata"]["name"]: item for item in yaml.safe_load_all(output)}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def resource(kind, name, spec, **metadata):
    body = {"apiVersion": "fgaops.dev/v1alpha1", "kind": kind, "spec": spec}
    return yaml.safe_dump(body | {"metadata": {"name": name, **metadata}})


def references_in(schema, path):
    for name, field in schema.get("properties", {}).items():
        if name.endswith("Ref"):
            yield f"{path}/{name}/name"
        elif name.endswith("Name"):
            yield f"{path}/{name}"
        yield from references_in(field.get("items", field), f"{path}/{name}")


def test_the_component_knows_every_reference_in_the_schemas():
    rules = yaml.safe_load((ROOT / "kustomize" / "references.yaml").read_text())["nameReference"]
    known = {(f["kind"].lower(), f["path"]) for rule in rules for f in rule["fieldSpecs"]}
    assert known == {
        (file.stem, path)
        for file in (ROOT / "schemas").iterdir()
        for path in references_in(json.loads(file.read_text())["properties"]["spec"], "spec")
    }


def test_each_secret_reference_follows_its_hash(project):
    ref = {"name": "fga", "key": "k"}
    server = {"tokenSecretRef": ref, "caSecretRef": dict(ref)}
    server["clientCredentials"] = {"clientSecretRef": dict(ref)}
    server |= {"clientCertSecretRef": {"name": "fga"}, "headers": [{"secretRef": dict(ref)}]}
    files = {"store.yaml": resource("FGAStore", "s", {"server": server})}
    secrets = [{"name": "fga", "literals": ["k=v"]}]
    layer = project.layer("a", files, resources=list(files), secretGenerator=secrets, **COMPONENT)
    built = project.build(layer)
    server = built.pop("s")["spec"]["server"]
    refs = (server["tokenSecretRef"], server["caSecretRef"], *server["clientCredentials"].values())
    refs += (server["clientCertSecretRef"], server["headers"][0]["secretRef"])
    [hashed] = built
    assert hashed != "fga"
    assert [ref["name"] for ref in refs] == [hashed] * 5


def test_a_store_outside_the_build_or_the_namespace_keeps_its_name(project):
    store_ref = {"name": "s", "namespace": "a"}
    files = {
        "store.yaml": resource("FGAStore", "s", {}, namespace="a"),
        "delegate.yaml": resource("FGATuple", "delegate", {"storeRef": store_ref}, namespace="b"),
        "guest.yaml": resource("FGATuple", "guest", {"storeRef": {"name": "x"}}, namespace="a"),
    }
    layer = project.layer("dev", files, resources=list(files), namePrefix="dev-", **COMPONENT)
    built = project.build(layer)
    assert built["dev-guest"]["spec"]["storeRef"] == {"name": "x"}
    assert built["dev-delegate"]["spec"]["storeRef"] == store_ref


@pytest.mark.parametrize("naming_it", ["base", "dev"])
def test_an_overlay_has_its_own_store_and_its_pods_read_its_ids(project, space, naming_it):
    def dev_layer(**more):
        files = {"extra.yaml": resource("FGATuple", "extra", extra)}
        resources = ["../base", *files]
        return project.layer("dev", files, resources=resources, namePrefix="dev-", **more)

    extra = {"storeRef": {"name": "s"}, "tuples": entries(B)}
    space.kubectl("apply", "-k", project.base(A, **COMPONENT))
    project.base(A, **(COMPONENT if naming_it == "base" else {}))
    space.kubectl("apply", "-k", dev_layer(**(COMPONENT if naming_it == "dev" else {})))
    for name in ("t", "dev-t", "dev-extra"):
        space.ready("FGATuple", name)
    for prefix, tuples in (("", {A}), ("dev-", {A, B})):
        space.ready("FGAModel", f"{prefix}m")
        read = space.kubectl("get", f"deploy/{prefix}app", "-o=jsonpath={..configMapRef.name}")
        store = space.get("ConfigMap", read.stdout)["data"]["FGA_STORE_ID"]
        assert set(space.openfga.tuples(store)) == tuples


def test_resources_that_exist_can_take_up_the_component_and_hashes(project, space):
    base = project.base(A)
    config = yaml.safe_load((base / "kustomization.yaml").read_text())
    config["generatorOptions"]["disableNameSuffixHash"] = True
    space.kubectl("apply", "-k", project.layer("base", **config, namespace=space.name))
    space.holds(A)
    space.kubectl("apply", "-k", project.base(A, B, namespace=space.name, **COMPONENT))
    space.holds(A, B)


def test_an_edit_that_changes_the_hashes_leaves_no_gap(project, space):
    """In kubectl's order, and then in the worst: pruned first, and the new files last."""
    space.kubectl("apply", "-k", project.base(A, B, **COMPONENT))
    space.holds(A, B)
    space.kubectl("apply", "-k", project.base(A, C, model=f"{MODEL}\n", **COMPONENT))
    space.holds(A, C)

    base = project.base(A, model=f"{MODEL}\n\n", **COMPONENT)
    for config_map in space.list("ConfigMap"):
        if config_map["metadata"]["name"] != "ids":
            space.delete("ConfigMap", config_map["metadata"]["name"])
    others = [item for item in project.build(base).values() if item["kind"] != "ConfigMap"]
    space.kubectl("apply", "-f", "-", stdin=yaml.safe_dump_all(others))
    space.reason("FGATuple", "t", "SourceNotFound")
    space.kubectl("apply", "-k", base)
    space.holds(A)
    space.ready("FGAModel", "m")
    changes = space.openfga.changes(space.store_id)
    assert sorted((c["tuple_key"]["user"], c["operation"].split("_")[-1]) for c in changes) == [
        ("user:a", "WRITE"),
        ("user:b", "DELETE"),
        ("user:b", "WRITE"),
        ("user:c", "DELETE"),
        ("user:c", "WRITE"),
    ]
    assert len(space.openfga.models(space.store_id)) == 1
