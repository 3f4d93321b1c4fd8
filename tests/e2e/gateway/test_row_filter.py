import sqlite3
from contextlib import closing

import pytest

from testbed.cluster import ROOT
from testbed.proxy import DOWN, running_proxy
from tests.e2e.space import entry

AWKWARD = ["O'Brien", "x') OR ('1'='1", "back\\", "Hà Nội"]


def valued(spelled, value):
    return entry(spelled) | {
        "condition": {"name": "attribute_value_set", "context": {"attribute_value": value}}
    }


def rule(name, target, key):
    relation = "applies_to_table" if target.startswith("table") else "applies_to_column"
    keyed = [valued(f"user:* uses_attribute_key attribute_filter_rule:{name}", key)] if key else []
    return [f"{target} {relation} attribute_filter_rule:{name}", *keyed]


@pytest.fixture(scope="module")
def upstream(module_stack, openfga):
    return module_stack.enter_context(running_proxy(openfga.url))


@pytest.fixture(scope="module")
def gateways(home, start_gateway, upstream):
    home.apply_and_wait(ROOT / "examples" / "row-filter")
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
        storeRef={"name": "lakehouse"},
    )
    home.ready("FGATuple", "more")
    default = {"default_model": {"namespace": home.name, "name": "lakehouse"}}
    settings = {
        "postgresql": {"dialect": "postgresql"},
        "sqlite": {"dialect": "sqlite", "combine": "AND"},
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
        ("sale.lead", "both", "(region IN ('mien_bac', 'mien_nam')) OR (dept IN ('a', 'b'))"),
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
        "applied_rules": [{"rule": "by_region", "column": "ship_region", "attribute": "region"}],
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
