import sqlite3
from contextlib import closing

import pytest

from testbed.cluster import ROOT
from testbed.processes import wait_for
from testbed.proxy import DOWN, running_proxy
from tests.e2e.gateway.rows import rule, valued

AWKWARD = ["O'Brien", "x') OR ('1'='1", "back\\", "Hà Nội"]


@pytest.fixture(scope="module")
def upstream(module_stack, openfga):
    return module_stack.enter_context(running_proxy(openfga.url))


@pytest.fixture(scope="module")
def gateways(home, start_gateway, upstream):
    home.apply_and_wait(ROOT / "examples" / "row-filter")
    home.patch("FGAModel", "lakehouse", spec={"blocks": None})  # or a fault would keep old rules
    home.tuples(
        "more",
        *rule("a", "table:lake.sales.both", "region"),
        *rule("b", "column:lake.sales.both.dept", "team"),
        *rule("c", "column:lake.sales.keyless.x", None),
        *rule("d", 'column:lake.sales.people.Last%20"Name', "name"),
        *rule("e", "column:lake.sales.people.user", "name"),
        valued("user:sale.lead has_value user_attribute:sale.lead.team.a", "a"),
        valued("user:sale.lead has_value user_attribute:sale.lead.team.b", "b"),
        valued("user:coder has_value user_attribute:coder.region_code", "mien_bac"),
        valued("user:sale has_value user_attribute:sale.lead.region", "mien_bac"),
        valued("user:odd has_value user_attribute:odd.name", ",".join(AWKWARD)),
        valued("user:islander has_value user_attribute:islander.region.1", "Isles, Outer"),
        valued("role:lead#assignee has_value user_attribute:lead.region", "north"),
        valued("user:urn%3Aa has_value user_attribute:urn%3Aa.region", "7"),
        "role:lead#assignee mask column:lake.sales.customers.Last%20Name",
        "role:deputy#assignee assignee role:lead",
        "user:islander assignee role:deputy",
        "role:lead#assignee select table:lake.sales.customers",
        storeRef={"name": "lakehouse"},
    )
    home.ready("FGATuple", "more")
    default = {"default_model": {"namespace": home.name, "name": "lakehouse"}}
    settings = {
        "postgresql": {"dialect": "postgresql"},
        "sqlite": {"dialect": "sqlite", "combine": "AND", "tables_without_rule": "closed"},
    }
    return {
        name: start_gateway(default | {"row_filter": s}, "--no-auth", url=upstream.url)
        for name, s in settings.items()
    }


@pytest.fixture
def ask(gateways):
    def ask(user, table, dialect="postgresql"):
        resource = {"catalog_name": "lake", "schema_name": "sales", "table_name": table}
        return (
            gateways[dialect]
            .http.post("/permissions/row-filter", json={"user_id": user, "resource": resource})
            .json()
        )

    return ask


@pytest.mark.parametrize(
    ("user", "table", "expression"),
    [
        ("sale_north", "products", None),
        ("sale_north", "order", None),
        ("sale_north", "customers", "region IN ('mien_bac')"),
        ("sale_north", "CUSTOMERS", "region IN ('mien_bac')"),
        ("sale.lead", "customers", "region IN ('mien_bac', 'mien_nam')"),
        ("sale_north", "orders", "ship_region IN ('mien_bac')"),
        ("sale.lead", "both", "((region IN ('mien_bac', 'mien_nam')) OR (dept IN ('a', 'b')))"),
        ("islander", "customers", "region IN ('Isles, Outer', 'north')"),
        ("urn:a", "customers", "region IN ('7')"),
        ("urn%3Aa", "customers", "1=0"),
        ("sale_north", "both", "1=0"),
        ("coder", "customers", "1=0"),
        ("sale", "customers", "1=0"),
        ("no one#", "customers", "1=0"),
        ("sale.lead", "keyless", "1=0"),
        (None, "customers", "1=0"),
    ],
)
def test_expressions(ask, user, table, expression):
    assert ask(user, table)["filter_expression"] == expression


def test_metadata_says_what_was_used(ask):
    assert ask("sale_north", "orders")["filter_metadata"] == {
        "table": "lake.sales.orders",
        "user_attributes": {"region": ["mien_bac"]},
        "applied_rules": [
            {"rule": "by_region", "column": "ship_region", "attribute": "region"}
            | {"rule_id": "by_region", "column_name": "ship_region", "attribute_key": "region"}
        ],
    }


def test_filters_select_the_right_rows_in_real_databases(ask, postgres):
    rows = [*((value, value) for value in AWKWARD), ("OBrien", "back"), ("other", "O'Brien")]
    create = 'CREATE TABLE people (id int, "Last ""Name" text, "user" text);'
    values = ", ".join(f"({n}, $${a}$$, $${b}$$)" for n, (a, b) in enumerate(rows))
    either = ask("odd", "people")["filter_expression"]
    script = f"{create} INSERT INTO people VALUES {values};"
    script += f"SELECT id FROM people WHERE {either} ORDER BY id;"
    assert postgres.sql(postgres.new_database(), script) == ["0", "1", "2", "3", "5"]

    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(create)
        database.executemany(
            "INSERT INTO people VALUES (?, ?, ?)", [(n, *row) for n, row in enumerate(rows)]
        )
        both = ask("odd", "people", "sqlite")["filter_expression"]
        assert database.execute(f"SELECT id FROM people WHERE {both}").fetchall() == [
            (0,),
            (1,),
            (2,),
            (3,),
        ]


def test_a_new_rule_counts_at_once_and_an_error_hides_every_row(ask, home, upstream):
    assert ask("sale_north", "fresh")["filter_expression"] is None
    home.tuples(
        "fresh", *rule("f", "column:lake.sales.fresh.r", "region"), storeRef={"name": "lakehouse"}
    )
    home.ready("FGATuple", "fresh")
    assert ask("sale_north", "fresh")["filter_expression"] == "r IN ('mien_bac')"
    home.delete("FGATuple", "fresh")
    assert ask("sale_north", "fresh")["filter_expression"] is None
    upstream.fail(DOWN, lambda call: True)
    assert ask("sale_north", "fresh")["filter_expression"] == "1=0"
    upstream.heal()


def test_a_setting_closes_tables_without_a_rule(ask):
    assert ask("sale_north", "products", "sqlite")["filter_expression"] == "1=0"


TYPO = "user:a has_valeu user_attribute:a.region"


@pytest.mark.parametrize(
    ("table", "edited"),
    [
        ("renamed", [*rule("new", "table:lake.sales.renamed", "region"), TYPO]),
        ("misnamed", [*rule("new", "table:lake.sales.misnaemd", "region"), TYPO]),
        ("misspelt", ["table:lake.sales.misspelt applies_to_tabel attribute_filter_rule:new"]),
        ("dropped", [TYPO]),
    ],
)
def test_a_bad_edit_never_opens_a_table(ask, gateways, home, start_gateway, table, edited):
    def expression(user="stranger"):
        return ask(user, table)["filter_expression"]

    store = {"storeRef": {"name": "lakehouse"}}
    home.tuples(table, *rule(table, f"table:lake.sales.{table}", "region"), **store)
    status = home.ready("FGATuple", table)
    wait_for(lambda: expression("sale_north") == "region IN ('mien_bac')")
    home.tuples(table, *edited, **store)
    while any(f"rule:{table}" in key for key in home.openfga.tuples(status["storeId"])):
        assert expression() == "1=0"
    home.reason("FGATuple", table, "TupleInvalid")
    assert ask("sale_north", table)["filter_metadata"]["unsettled_by"] == f"{home.name}/{table}"
    assert expression("sale_north") == "1=0"
    assert ask("sale_north", "products")["filter_expression"] is None
    assert ask("sale_north", "customers")["filter_expression"] == "region IN ('mien_bac')"
    if table == "misnamed":
        gateways["postgresql"].stop()
        gateways["postgresql"].start()
        gateways["postgresql"].wait_until_ready()
        assert expression() == "1=0"
    home.tuples(table, **store)
    wait_for(lambda: expression() is None)


def test_a_first_apply_with_a_fault_closes_its_table(ask, home):
    def becomes(expected, table="first"):
        wait_for(lambda: ask("sale_north", table)["filter_expression"] == expected)

    store = {"storeRef": {"name": "lakehouse"}}
    home.tuples("first", *rule("first", "table:lake.sales.first", "region"), TYPO, **store)
    becomes("1=0")
    home.delete("FGATuple", "first")
    becomes(None)
    home.tuples("first", configMapRef={"name": "rules", "key": "r.csv"}, **store)
    becomes("1=0", "products")
    home.config_map("rules", {"r.csv": "user,relatoin,object\ntable:lake.sales.first,a,b:c\n"})
    becomes(None, "products")
    assert ask("sale_north", "first")["filter_expression"] == "1=0"
    home.delete("FGATuple", "first")


@pytest.mark.parametrize(
    "spelled",
    [
        "table.lake.sales.odd applies_to_table attribute_filter_rule:odd",
        "column:lake.sales.odd:region applies_to_column attribute_filter_rule:odd",
        "attribute_filter_rule:odd applies_to_table table:lake.sales.odd",
        "column:lake.sales.odd applies_to_column attribute_filter_rule:odd",
    ],
)
def test_a_rule_that_is_half_right_closes_its_table(ask, home, spelled):
    home.tuples("odd", spelled, storeRef={"name": "lakehouse"})
    home.until("FGATuple", "odd", lambda resource: "conditions" in resource["status"])
    wait_for(lambda: ask("sale_north", "odd")["filter_expression"] == "1=0")
    home.delete("FGATuple", "odd")
    wait_for(lambda: ask("sale_north", "odd")["filter_expression"] is None)


def test_trinos_questions(gateways, upstream):
    def ask(
        path, operation, user="islander", table="customers", schema="sales", column="last name"
    ):
        resource = {"table": {"catalogName": "lake", "schemaName": schema, "tableName": table}}
        resource["column"] = resource["table"] | {"columnName": column}
        action = {"operation": operation, "resource": resource, "filterResources": [resource]}
        body = {"input": {"context": {"identity": {"user": user}}, "action": action}}
        answer = gateways["sqlite"].http.post(f"/v1/data/trino/{path}", json=body)
        return answer.json().get("result") if answer.is_success else answer.status_code

    assert ask("allow", "SelectFromColumns") is True
    assert ask("batch", "FilterTables") == [0]
    assert ask("allow", "SelectFromColumns", "stranger") is ask("allow", "DropTable") is False
    assert ask("rowFilters", "GetRowFilters", "stranger") == [{"expression": "1=0"}]
    assert ask("rowFilters", "GetRowFilters", schema="information_schema") == []
    [typed] = ask("rowFilters", "GetRowFilters", "urn:a")
    assert typed["expression"].endswith("CAST(region AS VARCHAR) END IN ('7')")
    assert ask("columnMask", "GetColumnMask") == {"expression": "NULL"}
    assert ask("columnMask", "GetColumnMask", column="id") is None
    assert ask("batchColumnMasks", "GetColumnMask", "stranger") == []
    upstream.fail(DOWN, lambda call: True)
    assert ask("rowFilters", "GetRowFilters") == ask("columnMask", "GetColumnMask") == 503
    upstream.heal()
