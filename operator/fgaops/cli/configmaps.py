"""What the API server asks of a ConfigMap."""

import base64
import binascii
import re
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

_KEY = re.compile(r"(?!\.\.|\.$)[-._a-zA-Z0-9]{1,253}")
_FIELDS = {"apiVersion", "kind", "metadata", "data", "binaryData", "immutable"}
MOST_BYTES = 1024 * 1024


class ConfigMap(BaseModel):
    model_config = ConfigDict(strict=True)

    data: dict[str, str] = Field(default_factory=dict)
    binary_data: dict[str, str] = Field(default_factory=dict, alias="binaryData")
    immutable: bool = False

    @property
    def size(self) -> int:
        binary = sum(len(_decoded(text)) for text in self.binary_data.values())
        return binary + sum(len(text.encode()) for text in self.data.values())

    @model_validator(mode="before")
    @classmethod
    def _has_only_known_fields(cls, fields: Any) -> Any:
        if unknown := fields.keys() - _FIELDS:
            raise ValueError(f"unknown field {min(unknown)}; correct it or remove it")
        return fields

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        for key in (*self.data, *self.binary_data):
            if not _KEY.fullmatch(key):
                raise ValueError(f"the key {key[:80]!r} may hold letters, digits, '-', '_' and '.'")
        if both := self.data.keys() & self.binary_data.keys():
            raise ValueError(f"{min(both)} is in both data and binaryData; remove one")
        if (size := self.size) > MOST_BYTES:
            raise ValueError(f"a ConfigMap holds 1 MiB, and this one has {size:,} bytes; split it")
        return self


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(re.sub("[\r\n]", "", text), validate=True)
    except (binascii.Error, ValueError):
        raise ValueError("binaryData must be base64") from None
