"""SQL text in which values stay values and names stay names."""

import re
from collections.abc import Iterable
from importlib.resources import files

from fgaops.gateway.config import Dialect

NO_ROWS = "1=0"

# In MySQL, a leading underscore can name a character set.
_PLAIN_NAME = re.compile(r"[a-z][a-z0-9_]*")
# Unquoted, each of these is an error or, worse, a value, in at least one of the dialects.
_RESERVED = frozenset(files(__package__).joinpath("reserved.txt").read_text().split())
_MAY_BE_TYPED = re.compile(r"-?\d.*|true|false|[\da-f]+[-:][\da-f:-]+")
_MYSQL = ("mysql", "mariadb")


def is_among(column: str, values: Iterable[str], dialect: Dialect) -> str:
    name, ordered = _name(column, dialect), sorted(values)
    clause = f"{name} IN ({', '.join(_literal(value, dialect) for value in ordered)})"
    # A collation may equate case, accents and trailing spaces, and MySQL equates 0 with any word.
    # The first half keeps the column's index in use.
    if dialect in _MYSQL:
        exact = ", ".join(f"x'{value.encode().hex()}'" for value in ordered)
        return f"({clause} AND CAST(CONVERT({name} USING utf8mb4) AS BINARY) IN ({exact}))"
    if dialect == "duckdb":
        exact = ", ".join(f"encode({_literal(value, dialect)})" for value in ordered)
        return f"({clause} AND encode(CAST({name} AS VARCHAR)) IN ({exact}))"
    # Trino compares no other type with text. Without the cast, more connectors push a filter down.
    if dialect == "trino" and any(map(_MAY_BE_TYPED.fullmatch, ordered)):
        text, is_padded = f"CAST({name} AS VARCHAR)", f"typeof({name}) LIKE 'char%'"
        text = f"CASE WHEN {is_padded} THEN rtrim({text}) ELSE {text} END"
        return text + clause.removeprefix(name)
    return clause


def _name(name: str, dialect: Dialect) -> str:
    if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED:
        return name
    # These can read a double-quoted name as text, which a value could equal.
    quote = "`" if dialect in (*_MYSQL, "sqlite") else '"'
    return quote + name.replace(quote, quote * 2) + quote


def _literal(value: str, dialect: Dialect) -> str:
    text = value.replace("'", "''")
    if "\\" not in value or dialect not in (*_MYSQL, "postgresql"):
        return f"'{text}'"
    # These mean the same whatever NO_BACKSLASH_ESCAPES or standard_conforming_strings is.
    if dialect in _MYSQL:
        return f"_utf8mb4 x'{value.encode().hex()}'"
    return "E'" + text.replace("\\", "\\\\") + "'"
