"""Writes manifests as YAML that reads well and means the same to every YAML parser."""

import re
from collections.abc import Iterable
from typing import Any

import yaml

from fgaops.language.documents import Json

# Kubernetes reads more unquoted words as booleans and numbers than PyYAML does: y, 1e3, 0o7.
_AMBIGUOUS = re.compile(r"[yYnN]|[-+.]?\d[\w.+-]*")


class _Dumper(yaml.CSafeDumper):
    def ignore_aliases(self, data: Any) -> bool:  # noqa: ARG002
        return True


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    style = "|" if "\n" in text else "'" if _AMBIGUOUS.fullmatch(text) else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def as_yaml(documents: Iterable[Json | list[Json]]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
