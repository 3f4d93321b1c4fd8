"""Filters in the engines themselves. MariaDB needs a system package, so it is in tests/ship."""

import sqlite3
from contextlib import closing

import duckdb
import pytest

from tests.sql_engines import assert_a_value_matches_itself_alone, assert_keywords_stay_names

SQLITES_OWN = "autoincrement fail indexed raise regexp"  # it has no table of its keywords


@pytest.fixture(scope="module")
def keywords(postgres):
    return {
        *postgres.sql("postgres", "SELECT word FROM pg_get_keywords()"),
        *(word for (word,) in duckdb.sql("SELECT keyword_name FROM duckdb_keywords()").fetchall()),
        *SQLITES_OWN.split(),
    }


@pytest.fixture
def engine(request, postgres):
    """Runs statements, and gives the first cell of each row."""

    def embedded(connect):
        def run(statements):
            with closing(connect(":memory:")) as database:
                return [str(row[0]) for s in statements for row in database.execute(s).fetchall()]

        return run

    return {
        "postgresql": lambda s: postgres.sql(postgres.new_database(), ";".join(s)),
        "duckdb": embedded(duckdb.connect),
        "sqlite": embedded(sqlite3.connect),
    }[request.getfixturevalue("dialect")]


@pytest.mark.parametrize("dialect", ["postgresql", "duckdb", "sqlite"])
def test_every_keyword_stays_a_name(engine, dialect, keywords):
    renamed_in_subqueries = {"true", "false"} if dialect == "sqlite" else set()
    assert_keywords_stay_names(engine, dialect, keywords - renamed_in_subqueries)


@pytest.mark.parametrize(
    ("dialect", "setting", "collation"),
    [
        ("duckdb", "SELECT 1 WHERE false", "COLLATE NOCASE.NOACCENT"),
        ("postgresql", "SET standard_conforming_strings = off", ""),
    ],
)
def test_a_value_matches_itself_alone(engine, dialect, setting, collation):
    assert_a_value_matches_itself_alone(engine, dialect, setting, collation)
