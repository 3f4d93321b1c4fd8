"""OpenFGA's sample stores, from their files to their authors' answers and back."""

import json
import re

import yaml

from testbed.programs import installed
from tests.public_data import each_sample_store, needs_public_data

pytestmark = needs_public_data


def flip_one_expectation(model):
    checks = (check for test in model["spec"]["tests"] for check in test.get("check", ()))
    assertions = next(checks)["assertions"]
    relation = next(iter(assertions))
    assertions[relation] = not assertions[relation]
    return f"expected {str(assertions[relation]).lower()}"


@each_sample_store
def test_import_apply_answer_export_and_plan(space, store_file):
    imported = space.command("import", store_file, "--name=s").stdout
    assert space.command("validate", "-f", "-", stdin=imported).exit_code == 0
    manifests = list(yaml.safe_load_all(imported))
    space.apply_and_wait(yaml.safe_dump_all(reversed(manifests)))
    status = space.status("FGAModel", "s")
    assert status["tests"]["assertions"] > 0

    server = ["--api-url", space.openfga.url, "--store-id", status["storeId"]]
    judged = space.cluster.run(
        installed("fga"), "model", "test", "--tests", without_data(store_file, space), *server
    )
    assert re.search(r"Checks ([1-9]\d*)/\1 passing", judged.stdout + judged.stderr)

    source = ["--openfga-url", space.openfga.url, "--store-id", status["storeId"]]
    exported = space.command("export", *source, "--name=s").stdout
    plan = space.command("plan", "-f", "-", stdin=exported)
    assert (plan.exit_code, plan.stdout) == (0, "No changes.\n")

    [model] = (item for item in manifests if item["kind"] == "FGAModel")
    expected = flip_one_expectation(model)
    space.apply("FGAModel", "flipped", spec=model["spec"])
    assert "modelId" not in space.reason("FGAModel", "flipped", "TestsFailed", expected)
    assert len(space.openfga.models(status["storeId"])) == 1


def without_data(store_file, space):
    """The authors' tests alone, so that the fga CLI can only ask the live store."""
    tests = yaml.safe_load(store_file.read_text())["tests"]
    path = space.cluster.folder / f"{space.name}.fga.yaml"
    path.write_text(json.dumps({"tests": tests}, default=lambda time: time.isoformat()))
    return path
