"""Filters in the engines themselves."""

import sqlite3
from contextlib import closing

import duckdb
import pytest

from fgaops.gateway.rows.sql import is_among
from testbed.mariadb import running_mariadb

WANTED = ["Isles", "O'Brien", "x') OR ('1'='1", "back\\", "Hà Nội", '"order"']
LOOKALIKES = ["isles", "Isles ", "Ísles", "OBrien", "back", "Ha Noi", "order"]


@pytest.fixture(scope="module")
def mariadb():
    with running_mariadb() as server:
        yield server


@pytest.fixture(scope="module")
def keywords(mariadb, postgres):
    found = {
        *mariadb.sql("SELECT lower(word) FROM information_schema.keywords"),
        *mariadb.sql("SELECT lower(function) FROM information_schema.sql_functions"),
        *postgres.sql("postgres", "SELECT word FROM pg_get_keywords()"),
        *(word for (word,) in duckdb.sql("SELECT keyword_name FROM duckdb_keywords()").fetchall()),
    }
    return sorted(word for word in {*found, "_utf8", "region"} if word.isidentifier())


@pytest.fixture
def engine(request, mariadb, postgres):
    """Runs statements, and gives the first cell of each row."""

    def embedded(connect):
        def run(statements):
            with closing(connect(":memory:")) as database:
                return [str(row[0]) for s in statements for row in database.execute(s).fetchall()]

        return run

    return {
        "mariadb": lambda s: mariadb.sql(";".join(["CREATE OR REPLACE DATABASE d; USE d", *s])),
        "postgresql": lambda s: postgres.sql(postgres.new_database(), ";".join(s)),
        "duckdb": embedded(duckdb.connect),
        "sqlite": embedded(sqlite3.connect),
    }[request.getfixturevalue("dialect")]


def quoted(name, dialect):
    return f"`{name}`" if dialect == "mariadb" else f'"{name}"'


@pytest.mark.parametrize("dialect", ["mariadb", "postgresql", "duckdb", "sqlite"])
def test_every_keyword_of_every_engine_stays_a_name(engine, dialect, keywords):
    if dialect == "sqlite":  # its subqueries rename such columns
        keywords = [word for word in keywords if word not in ("true", "false")]
    queries = [
        f"SELECT '{word}' FROM (SELECT 'a' AS {quoted(word, dialect)} UNION SELECT 'b') AS t"
        f" WHERE {is_among(word, ['a'], dialect)}"
        for word in keywords
    ]
    assert len(keywords) > 700
    assert engine(queries) == keywords


@pytest.mark.parametrize(
    ("dialect", "setting", "collation"),
    [
        ("mariadb", "SET sql_mode = ''", ""),
        ("mariadb", "SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'", ""),
        ("duckdb", "SELECT 1 WHERE false", "COLLATE NOCASE.NOACCENT"),
        ("postgresql", "SET standard_conforming_strings = off", ""),
    ],
)
def test_a_value_matches_itself_alone(engine, dialect, setting, collation):
    text = {"mariadb": "x'{}'", "duckdb": "decode(unhex('{}'))"}.get(
        dialect, "convert_from(decode('{}', 'hex'), 'UTF8')"
    )
    rows = (f"({n}, {text.format(v.encode().hex())})" for n, v in enumerate(WANTED + LOOKALIKES))
    found = engine(
        [
            f"CREATE TABLE t (id int, {quoted('order', dialect)} varchar(50) {collation})",
            f"INSERT INTO t VALUES {', '.join(rows)}",
            setting,
            f"SELECT id FROM t WHERE {is_among('order', WANTED, dialect)} ORDER BY id",
        ]
    )
    assert found[-len(WANTED) :] == list(map(str, range(len(WANTED))))


@pytest.mark.parametrize("dialect", ["mariadb"])
def test_a_word_is_not_the_number_zero(engine, dialect):
    clause = is_among("id", ["north", "1"], dialect)
    assert engine([f"SELECT id FROM (SELECT 0 AS id UNION SELECT 1) t WHERE {clause}"]) == ["1"]
