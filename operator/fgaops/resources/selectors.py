"""Kubernetes label selectors, over labels whose values may be any text."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

_VALUE = r'"[^"]*"|[^,()"]*'
_REQUIREMENT = re.compile(
    rf"""\s*(?:
        !\s*(?P<absent>[\w./-]+)
      | (?P<key>[\w./-]+)(?:
            \s+(?P<among>in|notin)\s*\((?P<values>(?:"[^"]*"|[^()"])*)\)
          | \s*(?P<operator>==|!=|=|<|>)\s*(?!=)(?P<value>{_VALUE})
        )?
    )\s*(?:,(?=.*\S)|\Z)""",
    re.VERBOSE | re.ASCII,
)
_LIST_ITEM = re.compile(rf"(?:^|,)\s*({_VALUE})")
_INTEGER = re.compile(r"-?[0-9]{1,18}")
MAX_SELECTOR_CHARACTERS = 4096


class SelectorError(ValueError):
    pass


@dataclass(frozen=True)
class _Requirement:
    key: str
    operator: str
    values: tuple[str, ...] = ()

    def holds(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.key)
        if self.operator in ("exists", "absent"):
            return (value is None) == (self.operator == "absent")
        if self.operator in ("<", ">"):
            if value is None or not _INTEGER.fullmatch(value):
                return False
            bound = int(self.values[0])
            return int(value) < bound if self.operator == "<" else int(value) > bound
        return (value in self.values) != (self.operator in ("!=", "notin"))


@dataclass(frozen=True)
class Selector:
    requirements: tuple[_Requirement, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > MAX_SELECTOR_CHARACTERS:
            raise SelectorError(f"a selector is limited to {MAX_SELECTOR_CHARACTERS} characters")
        requirements, position = [], 0
        while text[position:].strip():
            match = _REQUIREMENT.match(text, position)
            if not match:
                raise SelectorError(
                    f"cannot read the selector at {text[position:]!r}; write key=value,"
                    " key!=value, key in (a,b), key notin (a,b), key or !key"
                )
            requirements.append(_requirement(match))
            position = match.end()
        return cls(tuple(requirements))

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(requirement.holds(labels) for requirement in self.requirements)


def _requirement(match: re.Match[str]) -> _Requirement:
    if match["absent"]:
        return _Requirement(match["absent"], "absent")
    if match["among"]:
        values = tuple(map(_unquoted, _LIST_ITEM.findall(match["values"])))
        return _Requirement(match["key"], match["among"], values)
    if not match["operator"]:
        return _Requirement(match["key"], "exists")
    value = _unquoted(match["value"])
    if match["operator"] in ("<", ">") and not _INTEGER.fullmatch(value):
        raise SelectorError(f"{match['operator']} needs a whole number, not {value!r}")
    return _Requirement(match["key"], match["operator"], (value,))


def _unquoted(value: str) -> str:
    return value.strip().strip('"')
