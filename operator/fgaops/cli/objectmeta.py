"""What the API server asks of any object's metadata."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from fgaops.language.documents import Json, Path
from fgaops.resources.resource import plain
from fgaops.resources.schema import NamespaceName, ObjectName

_NAME = r"[A-Za-z0-9](?:[A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?"
_DNS_LABEL = r"[a-z0-9](?:[a-z0-9-]*[a-z0-9])?"
_KEY = re.compile(rf"(?:(?=[^/]{{1,253}}/){_DNS_LABEL}(?:\.{_DNS_LABEL})*/)?{_NAME}")
_RULE = "at most 63 letters, digits, '-', '_' or '.', with a letter or digit at each end"
_ANNOTATION_BYTES = 256 * 1024
_FIELDS = (
    *("name", "namespace", "labels", "annotations", "finalizers", "ownerReferences"),
    *("generateName", "uid", "resourceVersion", "generation", "managedFields", "selfLink"),
    *("creationTimestamp", "deletionTimestamp", "deletionGracePeriodSeconds"),
)


def _label_value(value: str) -> str:
    if value and not re.fullmatch(_NAME, value):
        raise ValueError(f"a label's value must be {_RULE}")
    return value


def _keys(pairs: dict[str, str]) -> dict[str, str]:
    for key in pairs:
        if not _KEY.fullmatch(key):
            raise ValueError(f"the key {key[:80]!r} must be {_RULE}, after an optional domain/")
    return pairs


def _annotations(pairs: dict[str, str]) -> dict[str, str]:
    if sum(len((key + value).encode()) for key, value in pairs.items()) > _ANNOTATION_BYTES:
        raise ValueError("annotations may take 256 KiB in all")
    _keys({key.lower(): value for key, value in pairs.items()})
    return pairs


def _finalizer(name: str) -> str:
    _keys({name: ""})
    return name


class _Owner(BaseModel):
    api_version: str = Field(alias="apiVersion")
    kind: str
    name: str
    uid: str


class ObjectMeta(BaseModel):
    model_config = ConfigDict(strict=True)

    name: ObjectName
    namespace: NamespaceName
    labels: Annotated[
        dict[str, Annotated[str, AfterValidator(_label_value)]], AfterValidator(_keys)
    ] = Field(default_factory=dict)
    annotations: Annotated[dict[str, str], AfterValidator(_annotations)] = Field(
        default_factory=dict
    )
    finalizers: list[Annotated[str, AfterValidator(_finalizer)]] = Field(default_factory=list)
    owners: list[_Owner] = Field(default_factory=list, alias="ownerReferences")

    @model_validator(mode="before")
    @classmethod
    def _has_only_known_fields(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (unknown := fields.keys() - _FIELDS):
            raise ValueError(f"unknown field {min(unknown)}; correct it or remove it")
        return fields


def faults_in(fields: Json) -> list[tuple[Path, str]]:
    """In some of the metadata of an object that is yet to be made."""
    try:
        ObjectMeta.model_validate({"name": "any", "namespace": "any"} | fields)
    except ValidationError as error:
        return [(each["loc"], plain(each["msg"])) for each in error.errors()]
    return []
