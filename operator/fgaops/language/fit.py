"""Whether the server would accept a tuple under a model, and if not, why."""

import ipaddress
import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import Any

from fgaops.language.documents import Json, is_deeper
from fgaops.language.model import INLINE_EXPRESSION, Model
from fgaops.language.printer import parameter_type
from fgaops.language.tuples import Condition, Key, split_user

MAX_CONTEXT_BYTES = 32_768
MAX_CONTEXT_DEPTH = 32

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_DURATION = re.compile(r"[-+]?(0|((\d+(\.\d*)?|\.\d+)(ns|us|\u00b5s|\u03bcs|ms|s|m|h))+)", re.ASCII)
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+]\d\d:\d\d)", re.ASCII)
_DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_EXAMPLES = {"duration": " such as 1h30m", "timestamp": " such as 2024-01-15T10:30:00Z"}


def misfit(model: Model, key: Key, condition: Condition | None) -> str | None:
    object_type = key.object.partition(":")[0]
    relations = model.types.get(object_type)
    if relations is None:
        return f"the model has no type '{object_type}'"
    relation = relations.get(key.relation)
    if relation is None:
        return f"type '{object_type}' has no relation '{key.relation}'"
    user_type, user_id, userset = split_user(key.user)
    form = (user_type, userset, user_id == "*", condition.name if condition else "")
    if form not in relation.restrictions:
        name, allowed = f"{object_type}#{key.relation}", ", ".join(map(str, relation.restrictions))
        return f"{name} allows only [{allowed}]" if allowed else f"{name} cannot be assigned"
    return _context_misfit(model, condition) if condition else None


def _context_misfit(model: Model, condition: Condition) -> str | None:
    if len(condition.name) == 1:
        return "OpenFGA needs a condition name of two characters or more; rename it in the model"
    if len(condition.context_json.encode()) > MAX_CONTEXT_BYTES:
        return f"the context is larger than {MAX_CONTEXT_BYTES:,} bytes"
    if condition.name == INLINE_EXPRESSION:
        return _inline_misfit(condition.context)
    parameters = model.parameters(condition.name)
    for name, value in condition.context.items():
        if name not in parameters:
            return f"condition '{condition.name}' has no parameter '{name}'"
        if is_deeper(value, MAX_CONTEXT_DEPTH):
            return f"context '{name}' is nested more than {MAX_CONTEXT_DEPTH} levels deep"
        if _has_control_character(value):
            return f"context '{name}' holds a control character, such as a newline or a tab"
        if not _converts(value, parameters[name]):
            expected = parameter_type(parameters[name])
            return f"context '{name}' must be of type {expected}{_EXAMPLES.get(expected, '')}"
    return None


def _inline_misfit(context: Json) -> str | None:
    expression, parameters = context.get("expression"), context.get("parameters", {})
    if not (expression and isinstance(expression, str)):
        return f"{INLINE_EXPRESSION} needs its CEL as text, in the context's 'expression'"
    if not (isinstance(parameters, dict) and all(isinstance(t, str) for t in parameters.values())):
        return "context 'parameters' must give each name a type, such as {n: int}"
    return None


def _has_control_character(value: Any) -> bool:
    if isinstance(value, dict):
        return _has_control_character([*value, *value.values()])
    if isinstance(value, list):
        return any(map(_has_control_character, value))
    return isinstance(value, str) and bool(_CONTROL.search(value))


def _converts(value: Any, parameter: Json) -> bool:
    kind = parameter.get("type_name", "").removeprefix("TYPE_NAME_").lower()
    element = parameter.get("generic_types", [{}])[0]
    if kind == "list":
        return isinstance(value, list) and all(_converts(item, element) for item in value)
    if kind == "map":
        return isinstance(value, dict) and all(_converts(item, element) for item in value.values())
    try:
        return kind not in _SCALARS or bool(_SCALARS[kind](value))
    except (TypeError, ValueError):
        return False


def _number(value: Any) -> Decimal:
    if not _DECIMAL.fullmatch(str(value)):
        raise ValueError(value)
    return Decimal(str(value))


def _is_whole(value: Any) -> bool:
    return _number(value) == _number(value).to_integral_value()


_SCALARS: dict[str, Callable[[Any], object]] = {
    "bool": lambda value: isinstance(value, bool),
    "string": lambda value: isinstance(value, str),
    "int": lambda value: _is_whole(value) and -(2**63) <= _number(value) < 2**63,
    "uint": lambda value: _is_whole(value) and 0 <= _number(value) < 2**64,
    "double": lambda value: _number(value).is_finite(),
    "duration": _DURATION.fullmatch,
    "timestamp": lambda value: _TIMESTAMP.fullmatch(value) and datetime.fromisoformat(value),
    "ipaddress": lambda value: isinstance(value, str) and ipaddress.ip_address(value),
}
