"""Row filters in MariaDB."""

import duckdb
import pytest

from fgaops.gateway.rows.sql import is_among
from testbed.ship.mariadb import running_mariadb
from tests.sql_engines import assert_a_value_matches_itself_alone, assert_keywords_stay_names


@pytest.fixture(scope="module")
def run():
    with running_mariadb() as server:
        yield lambda lines: server.sql(";".join(["CREATE OR REPLACE DATABASE d; USE d", *lines]))


def test_every_keyword_stays_a_name(run):
    keywords = [
        *run(["SELECT lower(word) FROM information_schema.keywords"]),
        *run(["SELECT lower(function) FROM information_schema.sql_functions"]),
        *(word for (word,) in duckdb.sql("SELECT keyword_name FROM duckdb_keywords()").fetchall()),
    ]
    assert_keywords_stay_names(run, "mariadb", keywords)


@pytest.mark.parametrize("mode", ["", "NO_BACKSLASH_ESCAPES,ANSI_QUOTES"])
def test_a_value_matches_itself_alone(run, mode):
    assert_a_value_matches_itself_alone(run, "mariadb", f"SET sql_mode = '{mode}'")


def test_a_word_is_not_the_number_zero(run):
    clause = is_among("id", ["north", "1"], "mariadb")
    assert run([f"SELECT id FROM (SELECT 0 AS id UNION SELECT 1) t WHERE {clause}"]) == ["1"]
