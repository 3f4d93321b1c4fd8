"""SQL text in which values stay values and names stay names."""

import re
from collections.abc import Iterable

from fgaops.gateway.config import Dialect

NO_ROWS = "1=0"

_PLAIN_NAME = re.compile(r"[a-z_][a-z0-9_]*")
# Unquoted, each of these is an error or, worse, a value, in at least one of the dialects.
_RESERVED = re.compile(
    "current_\\w+|localtime\\w*|utc_\\w+|(session_|system_)?user|true|false|null|default|unknown"
    "|add|all|alter|analy[sz]e|and|any|array|as|asc|between|binary|both|by|call|case|cast|change"
    "|char|character|check|collate|collation|column|commit|condition|constraint|create|cross|cube"
    "|cursor|database|decimal|delete|desc|describe|distinct|div|do|double|drop|each|else|end"
    "|escape|except|execute|exists|exit|explain|extract|fetch|float|for|force|foreign|from|full"
    "|function|grant|group|grouping|groups|having|if|ignore|ilike|in|index|inner|insert|int"
    "|integer|intersect|interval|into|is|isnull|join|keys?|lag|lateral|lead|leading|leave|left"
    "|like|limit|lines|load|lock|long|loop|match|mod|natural|normalize|not|nothing|notnull"
    "|numeric|of|offset|on|only|option|or|order|out|outer|over|overlaps|partition|placing"
    "|precision|prepare|primary|procedure|purge|raise|range|rank|read|real|recursive|references"
    "|release|rename|repeat|replace|require|restrict|return|returning|revoke|right|rollup|rows?"
    "|schema|select|set|show|signal|similar|skip|some|sql|ssl|stored|symmetric|system|table|then"
    "|to|trailing|transaction|trigger|trim|union|unique|unnest|update|usage|use|using|values"
    "|virtual|when|where|while|window|with|write|xor"
)


def is_among(column: str, values: Iterable[str], dialect: Dialect) -> str:
    literals = ", ".join(_literal(value, dialect) for value in sorted(values))
    return f"{_name(column, dialect)} IN ({literals})"


def _name(name: str, dialect: Dialect) -> str:
    if _PLAIN_NAME.fullmatch(name) and not _RESERVED.fullmatch(name):
        return name
    # SQLite reads a double-quoted name that is no column as text, which a value could equal.
    quote = "`" if dialect in ("mysql", "sqlite") else '"'
    return quote + name.replace(quote, quote * 2) + quote


def _literal(value: str, dialect: Dialect) -> str:
    text = value.replace("'", "''")
    if "\\" not in value or dialect not in ("mysql", "postgresql"):
        return f"'{text}'"
    # E'' means the same whatever standard_conforming_strings is.
    return ("E'" if dialect == "postgresql" else "'") + text.replace("\\", "\\\\") + "'"
