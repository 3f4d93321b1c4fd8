"""A rule or a mask that leaves together with its readers."""

import pytest
import yaml

from testbed.cluster import ROOT
from testbed.processes import wait_for
from tests.e2e.gateway.rows import rule

EXAMPLE = (ROOT / "examples" / "row-filter" / "resources.yaml").read_text()
MODEL = next(d["spec"] for d in yaml.safe_load_all(EXAMPLE) if d["kind"] == "FGAModel")
READERS = [f"user:{number} select table:lake.sales.t%20u" for number in range(20)]


@pytest.fixture(scope="module")
def gateway(start_gateway):
    return start_gateway({}, "--no-auth")


@pytest.mark.parametrize("blocks", [MODEL["blocks"], []], ids=["marked", "unmarked"])
def test_readers_whom_the_brake_holds_see_no_more(space, gateway, start_gateway, blocks):
    def seen(by=gateway):
        """The filter and the masks of a reader."""
        table = {"catalogName": "lake", "schemaName": "sales", "tableName": "t u"}
        columns = [{"column": table | {"columnName": name}} for name in ("id", "phone")]
        action = {"operation": "any", "resource": {"table": table}, "filterResources": columns}
        body = {"input": {"context": {"identity": {"user": "0"}}, "action": action}}
        base = f"/namespaces/{space.name}/models/m/v1/data/trino"
        filters, masks = (
            by.http.post(f"{base}/{path}", json=body).json()["result"]
            for path in ("rowFilters", "batchColumnMasks")
        )
        return [item["expression"] for item in filters], [item["index"] for item in masks]

    space.store(revocationLimit=10)
    space.model(dsl=MODEL["dsl"], blocks=blocks)
    mask = "user:0 mask column:lake.sales.t%20u.PHONE"
    space.tuples("rules", *rule("r", "table:lake.sales.t%20u", "region"), mask)
    space.tuples("readers", *READERS)
    for name in ("rules", "readers"):
        space.ready("FGATuple", name)
    closed = (["1=0"], [1])
    assert seen() == closed

    for name in ("readers", "rules"):
        space.delete("FGATuple", name, wait=False)

    def is_settled():
        assert seen() == closed
        rules = space.get("FGATuple", "rules")
        return "revocationLimit" in str(rules["status"]) if blocks else rules is None

    wait_for(is_settled)
    assert seen(start_gateway({}, "--no-auth")) == closed
    assert (mask in space.stored()) == bool(blocks)
    space.store()
    space.holds()
    wait_for(lambda: seen() == ([], []))


def test_a_mask_holds_while_it_is_misspelt_or_renamed(space, gateway):
    def is_masked(name):
        column = {"catalogName": "a", "schemaName": "b", "tableName": "c", "columnName": name}
        action = {"operation": "GetColumnMask", "resource": {"column": column}}
        body = {"input": {"context": {"identity": {"user": "0"}}, "action": action}}
        path = f"/namespaces/{space.name}/models/m/v1/data/trino/columnMask"
        return "result" in gateway.http.post(path, json=body).json()

    space.store()
    space.model(dsl=MODEL["dsl"])
    space.ready("FGAModel", "m")
    space.openfga.write(space.store_id, "user:0 mask column:a.b.c.d")
    space.tuples("t", "user:0 masks column:a.b.c.e")
    space.model(dsl=MODEL["dsl"].replace("define mask", "define hide"))
    model_id = space.ready("FGAModel", "m")["modelId"]
    wait_for(lambda: model_id in gateway.http.get(f"/namespaces/{space.name}/models/m").text)
    assert [*map(is_masked, "def")] == [True, True, False]
