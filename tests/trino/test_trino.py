"""A stock Trino, with the gateway in OPA's place."""

import pytest

from fgaops.gateway.rows.sql import is_among
from testbed.cluster import ROOT
from testbed.trino import QueryError, running_trino
from tests.e2e.gateway.rows import rule, valued

# Those that the other engines do not reserve.
RESERVED = ["current_role", "json_query", "listagg", "uescape", "unnest", "skip", "normalize"]


@pytest.fixture(scope="module", params=[False, True], ids=["single", "batched"])
def trino(request, home, start_gateway):
    home.apply_and_wait(ROOT / "examples" / "row-filter")
    home.tuples(
        "trino",
        *rule("n", "column:lake.tiny.nation.name", "country"),
        *(f"user:{user} select table:lake.tiny.nation" for user in ("anne", "bob")),
        "user:anne assignee role:andes",
        "role:andes#assignee select table:lake.tiny.region",
        valued("role:andes#assignee has_value user_attribute:andes.country", "PERU,x') OR ('a'='a"),
        storeRef={"name": "lakehouse"},
    )
    home.ready("FGATuple", "trino")
    gateway = start_gateway({"callers": [{"token": "t", "namespaces": [home.name]}]})
    base = f"{gateway.url}/namespaces/{home.name}/models/lakehouse/v1/data/trino"
    settings = {"opa.policy.uri": f"{base}/allow?token=t"}
    settings["opa.policy.row-filters-uri"] = f"{base}/rowFilters?token=t"
    if request.param:
        settings["opa.policy.batched-uri"] = f"{base}/batch?token=t"
    with running_trino(settings) as trino:
        yield trino


def test_rows_are_filtered(trino):
    assert trino.query("anne", "SELECT name FROM lake.tiny.NATION") == [["PERU"]]
    assert trino.query("bob", "SELECT count(*) FROM lake.tiny.nation") == [[0]]
    assert trino.query("anne", "SELECT count(*) FROM lake.tiny.region") == [[5]]


def test_only_readers_see_a_table(trino):
    assert trino.query("bob", "SHOW TABLES FROM lake.tiny") == [["nation"]]
    assert len(trino.query("bob", "DESCRIBE lake.tiny.nation")) == 4
    for sql in ("SELECT * FROM lake.tiny.region", "CREATE SCHEMA lake.mine"):
        with pytest.raises(QueryError, match="Access Denied"):
            trino.query("bob", sql)


@pytest.mark.parametrize("word", RESERVED)
def test_reserved_words_are_names(trino, word):
    query = f"SELECT count(*) FROM (VALUES 'a', 'b') AS t(\"{word}\") WHERE "
    assert trino.query("bob", query + is_among(word, ["a"], "trino")) == [[1]]
