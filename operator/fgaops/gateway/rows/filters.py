"""From rules and a user's attributes to a filter. Pure."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import unquote

from fgaops.gateway.config import RowFilter
from fgaops.gateway.rows.sql import NO_ROWS, is_among
from fgaops.language.tuples import Condition, Key, Tuples, split_user

RULE_TYPE = "attribute_filter_rule"
ATTRIBUTE_TYPE = "user_attribute"
VALUE_RELATION = "has_value"
KEY_RELATION = "uses_attribute_key"
MASK = ("column", "mask")

Attributes = Mapping[str, list[str]]


class AppliedRule(NamedTuple):
    rule: str
    column: str
    attribute: str
    """Empty if the rule has no key."""


def attributes_of(tuples: Tuples) -> Attributes:
    values: dict[str, set[str]] = defaultdict(set)
    for key, condition in tuples.items():
        prefix = f"{ATTRIBUTE_TYPE}:{split_user(key.user)[1]}."  # so an ID's own dots do no harm
        if key.object.startswith(prefix):
            name, is_single, _ = key.object.removeprefix(prefix).partition(".")
            listed = [_value(condition)] if is_single else _value(condition).split(",")
            values[name].update(filter(None, map(str.strip, listed)))
    return {name: sorted(values[name]) for name in sorted(values) if values[name]}


def rules_for(table: str, rules: Mapping[str, Tuples]) -> list[AppliedRule]:
    # Most engines ignore the case of names; a rule must not be escaped by spelling.
    return sorted(set(_applied(table.lower(), rules)))


def expression(rules: list[AppliedRule], attributes: Attributes, settings: RowFilter) -> str | None:
    if not rules:
        return NO_ROWS if settings.tables_without_rule == "closed" else None
    if any(not rule.attribute or rule.attribute not in attributes for rule in rules):
        return NO_ROWS
    clauses = list(
        dict.fromkeys(is_among(r.column, attributes[r.attribute], settings.dialect) for r in rules)
    )
    joined = f" {settings.combine} ".join(f"({clause})" for clause in clauses)
    return clauses[0] if len(clauses) == 1 else f"({joined})"


def outcome(expression: str | None) -> str:
    return {None: "allowed", NO_ROWS: "denied"}.get(expression, "filtered")


def _applied(table: str, rules: Mapping[str, Tuples]) -> Iterator[AppliedRule]:
    for rule, tuples in rules.items():
        attribute = _value(tuples.get(Key(rule, KEY_RELATION, "user:*"))).strip()
        name = rule.partition(":")[2]
        for key in tuples:
            for user in {key.user, unquote(key.user)}:
                if key.relation == "applies_to_table" and user.lower() == f"table:{table}":
                    yield AppliedRule(name, attribute, attribute)
                elif key.relation == "applies_to_column" and user.lower().startswith(
                    f"column:{table}."
                ):
                    column = user.split(".", table.count(".") + 1)[-1]
                    yield AppliedRule(
                        name, unquote(column) if user == key.user else column, attribute
                    )
                elif _is_half_right(user.lower(), table):
                    yield AppliedRule(name, "", "")


def _is_half_right(user: str, table: str) -> bool:
    """A column without its name, or a table with one."""
    return user == f"column:{table}" or user.startswith(f"table:{table}.")


def _value(condition: Condition | None) -> str:
    if condition is None or condition.name != "attribute_value_set":
        return ""
    value = condition.context.get("attribute_value")
    return value if isinstance(value, str) else ""
