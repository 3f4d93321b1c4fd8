"""The rules for labels and metadata, each stated once for Python and for CEL."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fgaops.resources.names import GROUP

MAX_PAIRS = 64
MAX_BYTES = 32 * 1024
MAX_LABEL_VALUE = 253
MAX_METADATA_TEXT = 500

# What Go's strings.TrimSpace, and so CEL's trim(), removes. Python's strip() removes more.
_SPACE = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_DNS_LABEL = "[a-z0-9]([a-z0-9-]*[a-z0-9])?"
_DNS_NAME = f"{_DNS_LABEL}([.]{_DNS_LABEL})*"
_FOREIGN_PREFIXES = ("openfga.dev/", "kubernetes.io/", "k8s.io/")
_KUBERNETES_NAME = "[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?"

Pairs = Mapping[str, Any]


@dataclass(frozen=True)
class Rule:
    message: str
    cel: str
    """An expression over the map `self`."""
    offenders: Callable[[Pairs], list[str]]


def trim(text: str) -> str:
    return text.strip(_SPACE)


def _each(message: str, cel: str, holds: Callable[[str, Any], object]) -> Rule:
    return Rule(
        message,
        f"self.all(k, {cel})",
        lambda pairs: [key for key, value in pairs.items() if not holds(key, value)],
    )


def _whole(message: str, cel: str, holds: Callable[[Pairs], bool]) -> Rule:
    return Rule(message, cel, lambda pairs: [] if holds(pairs) else [""])


def _not_reserved(*prefixes: str) -> Rule:
    return _each(
        f"the key prefixes {', '.join(prefixes)} are reserved",
        f"!k.trim().matches('(?i)^({'|'.join(prefixes).replace('.', '[.]')})')",
        lambda key, _: not trim(key).lower().startswith(prefixes),
    )


def _key_form(message: str, limit: int, pattern: str, *, trimmed: bool) -> Rule:
    key = "k.trim()" if trimmed else "k"
    normal = trim if trimmed else str
    return _each(
        message,
        f"size({key}) <= {limit} && {key}.matches('^({pattern})$')",
        lambda key, _: len(normal(key)) <= limit and re.fullmatch(pattern, normal(key)),
    )


def _distinct_when_trimmed(pairs: Pairs) -> list[str]:
    keys = [trim(key) for key in pairs]
    return [key for key in pairs if trim(key) and keys.count(trim(key)) > 1]


def _bytes(value: Any) -> int:
    return len(value.encode(errors="replace")) if isinstance(value, str) else 0


_PAIRS = _whole(
    f"at most {MAX_PAIRS} pairs are allowed",
    f"size(self) <= {MAX_PAIRS}",
    lambda pairs: len(pairs) <= MAX_PAIRS,
)


def _total_size(value_bytes: str) -> Rule:
    return _whole(
        "keys and text may total at most 32 KiB",
        f"self.map(k, size(bytes(k)) + {value_bytes}).sum() <= {MAX_BYTES}",
        lambda pairs: sum(_bytes(key) + _bytes(value) for key, value in pairs.items()) <= MAX_BYTES,
    )


OBJECT_LABEL_RULES = (_not_reserved(*_FOREIGN_PREFIXES),)

LABEL_RULES = (
    _PAIRS,
    _not_reserved(*_FOREIGN_PREFIXES, f"{GROUP}/"),
    _key_form(
        "a key is 1-63 lower-case letters, digits, '-' and '.', with at most one '/' after a DNS"
        " prefix, and each part starts and ends with a letter or digit",
        63,
        f"(({_DNS_NAME}/)?[a-z0-9]([a-z0-9.-]*[a-z0-9])?)?",
        trimmed=True,
    ),
    Rule(
        "two keys may not be the same once trimmed",
        "self.all(k, k.trim() == '' || self.exists_one(o, o.trim() == k.trim()))",
        _distinct_when_trimmed,
    ),
    _each(
        f"a value is at most {MAX_LABEL_VALUE} characters",
        f"size(self[k].trim()) <= {MAX_LABEL_VALUE}",
        lambda _, value: len(trim(value)) <= MAX_LABEL_VALUE,
    ),
    _each(
        "a value may not hold control characters, such as a newline",
        r"!self[k].matches(r'[\x00-\x1f\x7f-\x9f]')",
        lambda _, value: not re.search(r"[\x00-\x1f\x7f-\x9f]", value),
    ),
    _total_size("size(bytes(self[k]))"),
)

METADATA_RULES = (
    _PAIRS,
    _not_reserved(*_FOREIGN_PREFIXES, f"{GROUP}/"),
    _key_form(
        "a key is 1-100 letters, digits, '_', '-' and '.', with at most one '/'",
        100,
        "[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)?",
        trimmed=False,
    ),
    _each(
        "a value is text, a number or a boolean, never a list or a map",
        "type(self[k]) != map && type(self[k]) != list",
        lambda _, value: not isinstance(value, dict | list),
    ),
    _each(
        f"text is at most {MAX_METADATA_TEXT} characters",
        f"type(self[k]) != string || size(self[k]) <= {MAX_METADATA_TEXT}",
        lambda _, value: not isinstance(value, str) or len(value) <= MAX_METADATA_TEXT,
    ),
    _total_size("(type(self[k]) == string ? size(bytes(self[k])) : 0)"),
)


def violations(pairs: Pairs, rules: tuple[Rule, ...]) -> list[tuple[str, str]]:
    """Each broken rule, with its key (empty if the whole map breaks it). Never a value."""
    if not (present := without_nulls(pairs)):
        return []
    return [
        (key, f"key {json.dumps(key[:110])}: {rule.message}" if key else rule.message)
        for rule in rules
        for key in rule.offenders(present)
    ]


def without_nulls(pairs: Pairs) -> dict[str, Any]:
    return {key: value for key, value in pairs.items() if value is not None}


def normalised(labels: Mapping[str, str]) -> dict[str, str]:
    return {trim(key): trim(value) for key, value in labels.items() if trim(key)}


def kubernetes_labels(labels: Mapping[str, str]) -> dict[str, str]:
    """Those of the normalised `labels` that Kubernetes accepts. Every key is; not every value."""
    return {
        key: value for key, value in labels.items() if re.fullmatch(f"({_KUBERNETES_NAME})?", value)
    }
