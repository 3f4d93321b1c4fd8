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
        *rule("k", "column:lake.tiny.customer.nationkey", "nation"),
        *rule("d", "column:lake.tiny.orders.orderdate", "day"),
        *(f"user:anne select table:lake.tiny.{table}" for table in ("customer", "orders")),
        valued("user:anne has_value user_attribute:anne.nation", "7,017,none"),
        valued("user:anne has_value user_attribute:anne.day", "1995-03-01"),
        "role:andes#assignee mask column:lake.tiny.customer.phone",
        "user:anne mask column:lake.tiny.customer.acctbal",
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
    settings["opa.policy.column-masking-uri"] = f"{base}/columnMask?token=t"
    if request.param:
        settings["opa.policy.batch-column-masking-uri"] = f"{base}/batchColumnMasks?token=t"
        settings["opa.policy.batched-uri"] = f"{base}/batch?token=t"
    with running_trino(settings) as trino:
        yield trino


def test_rows_are_filtered(trino):
    assert trino.query("anne", "SELECT name FROM lake.tiny.NATION") == [["PERU"]]
    assert trino.query("bob", "SELECT count(*) FROM lake.tiny.nation") == [[0]]
    assert trino.query("anne", "SELECT count(*) FROM lake.tiny.region") == [[5]]


def test_columns_of_other_types_are_filtered(trino):
    assert trino.query("anne", "SELECT DISTINCT nationkey FROM lake.tiny.customer") == [[7]]
    assert trino.query("anne", "SELECT DISTINCT orderdate FROM lake.tiny.orders") == [
        ["1995-03-01"]
    ]


@pytest.mark.parametrize("value", ["CHAR '12'", "CAST('12' AS CHAR(4))", "12", "DECIMAL '12'"])
def test_a_number_matches_in_any_type(trino, value):
    query = f"SELECT count(*) FROM (VALUES {value}) AS t(c) WHERE "
    assert trino.query("bob", query + is_among("c", ["12"], "trino")) == [[1]]


def test_masked_columns_are_null(trino):
    query = "SELECT count(phone), count(acctbal), count(name) > 0 FROM lake.tiny.customer"
    assert trino.query("anne", query) == [[0, 0, True]]
    assert trino.query("anne", "SELECT 1 FROM lake.tiny.customer WHERE phone LIKE '1%'") == []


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
