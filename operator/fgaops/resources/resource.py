"""A Kubernetes object, reduced to what fgaops needs of it."""

import base64
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fgaops.language.documents import Json
from fgaops.resources import labels
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    listed,
    ready_condition,
    stalled,
    wrong,
)
from fgaops.resources.names import (
    DECLARED_KINDS,
    FINALIZER,
    GROUP,
    REQUESTED_AT,
    WATCH_LABEL,
    Kind,
    Ref,
)

SpecT = TypeVar("SpecT", bound=BaseModel)

_MAX_DEPTH = 200
_MAX_SHARED_LENGTH = 64
_PACKED_FROM_BYTES = 2048


@dataclass(frozen=True, slots=True, eq=False)
class Resource:
    kind: Kind
    ref: Ref
    uid: str
    version: int
    generation: int
    created: str
    deleting: bool
    finalizers: tuple[str, ...]
    owner_uid: str
    labels: dict[str, str]
    annotations: dict[str, str]
    annotation_bytes: int
    spec_json: bytes
    """Kept as JSON: parsed, a large spec takes several times the memory."""
    is_too_deep: bool
    metadata: Json
    store: Ref | None
    """The FGAStore that this is, or belongs to."""
    uses: tuple[tuple[Kind, str], ...]
    """The Secrets and ConfigMaps, in its own namespace, that this reads or writes."""
    status: Json
    data: dict[str, str | bytes]
    repeated_json: bytes = b"{}"
    """Every annotation and owner, kept only for a status update to repeat them."""
    model: Ref | None = None
    """The FGAModel that an FGAModule is part of."""

    @classmethod
    def of(cls, kind: Kind, body: Json) -> "Resource":
        meta, spec = body["metadata"], body.get("spec") or {}
        ref = Ref(_one_copy(meta["namespace"]), meta["name"])
        spec_json, is_too_deep = _encoded(spec)
        annotations = meta.get("annotations") or {}
        owners = [o["uid"] for o in meta.get("ownerReferences") or () if o.get("controller")]
        is_long_text = kind in (Kind.MODEL, Kind.REVISION) and len(spec_json) > _PACKED_FROM_BYTES
        return (_WithPackedSpec if is_long_text else cls)(
            kind=kind,
            ref=ref,
            uid=meta.get("uid", ""),
            version=int(meta.get("resourceVersion", 0)),
            generation=meta.get("generation", 0),
            created=shared(meta.get("creationTimestamp", "")),
            deleting="deletionTimestamp" in meta,
            finalizers=tuple(shared(meta.get("finalizers") or ())),
            owner_uid=owners[0] if owners else "",
            labels=shared(meta.get("labels") or {}),
            annotations={
                key: value
                for key, value in annotations.items()
                if kind is Kind.CONFIG_MAP or key.startswith(GROUP)
            },
            annotation_bytes=sum(map(len, annotations.values())),
            repeated_json=_repeated(kind, meta),
            spec_json=spec_json,
            is_too_deep=is_too_deep,
            metadata=_tamed(spec.get("metadata") or {}, _MAX_DEPTH),
            store=_one_copy(_store_of(kind, ref, spec)),
            model=_model_of(ref, spec) if kind is Kind.MODULE else None,
            uses=_uses(spec),
            status=shared(body.get("status") or {}),
            data=_data(kind, body),
        )

    def __str__(self) -> str:
        return f"{self.kind} {self.ref}"

    def spec(self, schema: type[SpecT]) -> SpecT:
        """Without the fields of a later release. Whoever writes must use `read_spec`."""
        return self.read_spec(schema)[0]

    def read_spec(self, schema: type[SpecT]) -> tuple[SpecT, State | None]:
        """The spec, and what to report if it has unknown fields: any of them may restrict it."""
        if self.is_too_deep:
            message = f"the spec is nested more than {_MAX_DEPTH} levels deep; flatten it"
            raise NotReadyError(stalled(Reason.INVALID_SPEC, message))
        fields = orjson.loads(self.spec_json)
        try:
            return schema.model_validate(fields), None
        except ValidationError as error:
            errors = error.errors(include_url=False, include_input=False)
        unknown = [dotted("spec", *e["loc"]) for e in errors if e["type"] == "extra_forbidden"]
        if not unknown:
            raise NotReadyError(
                stalled(Reason.INVALID_SPEC, listed(map(_fault, errors), len(errors)))
            )
        try:
            spec = schema.model_validate(fields, extra="ignore")
        except ValidationError:
            raise NotReadyError(_too_new(unknown, "can neither write nor revoke")) from None
        return spec, _too_new(unknown, "writes nothing new")

    def unknown_fields(self, schema: type[BaseModel]) -> State | None:
        try:
            return self.read_spec(schema)[1]
        except NotReadyError as error:
            return error.state if error.state.reason is Reason.UNKNOWN_FIELD else None

    def broken_rule(self, spec_labels: dict[str, str] | None = None) -> State | None:
        """The label and metadata rules, for clusters that admit what breaks them."""
        for field, pairs, rules, reason in (
            ("metadata.labels", self.labels, labels.OBJECT_LABEL_RULES, Reason.INVALID_LABELS),
            ("spec.labels", spec_labels or {}, labels.LABEL_RULES, Reason.INVALID_LABELS),
            ("spec.metadata", self.metadata, labels.METADATA_RULES, Reason.INVALID_METADATA),
        ):
            if found := labels.violations(pairs, rules):
                return stalled(reason, f"{field}: {listed((m for _, m in found), len(found))}")
        return None

    @property
    def age(self) -> tuple[str, Ref]:
        """Sorts the oldest first. Creation times are whole seconds, so names break ties."""
        return self.created, self.ref

    @property
    def store_ref(self) -> Ref:
        """As `store`, for the kinds that always have one."""
        return self.store or self.ref

    @property
    def is_protected(self) -> bool:
        return FINALIZER in self.finalizers

    @property
    def is_readable(self) -> bool:
        return self.kind.is_ours or self.labels.get(WATCH_LABEL) == "true"

    @property
    def is_ready(self) -> bool:
        return (
            self.status.get("observedGeneration") == self.generation
            and ready_condition(self.status).get("status") == "True"
        )

    @property
    def has_new_request(self) -> bool:
        handled = self.status.get("lastHandledReconcileAt")
        return bool(self.annotations.get(REQUESTED_AT, handled) != handled)

    def as_metadata(self) -> Json:
        """All of `metadata` that a field manager can own, at this version."""
        return {
            **self.ref._asdict(),
            "resourceVersion": str(self.version),
            "labels": self.labels,
            "finalizers": self.finalizers,
            **orjson.loads(self.repeated_json),
        }

    def as_reference(self) -> Json:
        return {
            "apiVersion": self.kind.api_version,
            "kind": self.kind.value,
            "name": self.ref.name,
            "uid": self.uid,
        }

    def as_owner(self) -> list[Json]:
        return [{**self.as_reference(), "controller": True}]


class _WithPackedSpec(Resource):
    """A model's text and its list of changes are seldom read, and pack well."""

    __slots__ = ("_packed",)
    _packed: bytes

    @property
    def spec_json(self) -> bytes:
        return zlib.decompress(self._packed)

    @spec_json.setter
    def spec_json(self, value: bytes) -> None:
        object.__setattr__(self, "_packed", zlib.compress(value, level=1))


def _too_new(fields: list[str], meanwhile: str) -> State:
    message = (
        f"this version of fgaops does not know {listed(fields, len(fields), separator=', ')}."
        f" Upgrade it; until then it {meanwhile} for this resource"
    )
    return wrong(Reason.UNKNOWN_FIELD, message)


def _fault(error: ErrorDetails) -> str:
    hint = " (for a later release's value, upgrade fgaops)" * (error["type"] == "literal_error")
    return f"{dotted('spec', *error['loc'])}: {plain(error['msg'])}{hint}"


def dotted(*path: str | int) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]


def plain(pydantic_message: str) -> str:
    message = pydantic_message.removeprefix("Value error, ").removeprefix("Input ")
    return message[0].lower() + message[1:]


@lru_cache(maxsize=2048, typed=True)
def _one_copy(value: Any) -> Any:
    return value


def shared(value: Any) -> Any:
    """Thousands of resources repeat the same keys, reasons, times and IDs."""
    if isinstance(value, str):
        return _one_copy(value) if len(value) <= _MAX_SHARED_LENGTH else value
    if isinstance(value, dict):
        return {_one_copy(key): shared(item) for key, item in value.items()}
    return [shared(item) for item in value] if isinstance(value, list) else value


def _repeated(kind: Kind, meta: Json) -> bytes:
    fields: Json = {key: meta[key] for key in ("annotations", "ownerReferences") if key in meta}
    return _compact(fields) if fields and kind in DECLARED_KINDS else b"{}"


def _compact(fields: Json) -> bytes:
    return bytes(memoryview(orjson.dumps(fields)))  # orjson's buffer is oversized


def _encoded(spec: Json) -> tuple[bytes, bool]:
    """The spec as JSON, and whether it had to be cut."""
    try:
        return _compact(spec), False
    except TypeError:
        encoded = orjson.dumps(_tamed(spec, _MAX_DEPTH))
        return encoded, encoded != orjson.dumps(_tamed(spec, _MAX_DEPTH + 1))


def _tamed(value: Any, levels: int) -> Any:
    """The API server stores numbers and nesting that orjson refuses."""
    if isinstance(value, dict):
        return {key: _tamed(item, levels - 1) for key, item in value.items()} if levels else None
    if isinstance(value, list):
        return [_tamed(item, levels - 1) for item in value] if levels else None
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value


def _store_of(kind: Kind, ref: Ref, spec: Json) -> Ref | None:
    if kind is Kind.STORE:
        return ref
    if not (store := spec.get("storeRef")):
        return None
    return Ref((kind is Kind.TUPLE and store.get("namespace")) or ref.namespace, store["name"])


def _model_of(ref: Ref, spec: Json) -> Ref | None:
    named = spec.get("modelRef")
    return Ref(named.get("namespace") or ref.namespace, named["name"]) if named else None


def secrets_of(server: Json) -> list[str]:
    refs = (
        *map(server.get, ("tokenSecretRef", "caSecretRef", "clientCertSecretRef")),
        server.get("clientCredentials", {}).get("clientSecretRef"),
        *(header.get("secretRef") for header in server.get("headers", ())),
    )
    return [ref["name"] for ref in refs if ref and ref.get("name")]


def _uses(spec: Json) -> tuple[tuple[Kind, str], ...]:
    named = spec.get("configMapRef", {}).get("name"), spec.get("publish", {}).get("configMapName")
    uses = [(Kind.CONFIG_MAP, name) for name in named if name]
    if server := spec.get("server"):
        uses += ((Kind.SECRET, name) for name in secrets_of(server))
    return tuple(uses)


def _data(kind: Kind, body: Json) -> dict[str, str | bytes]:
    text, binary = ("stringData", "data") if kind is Kind.SECRET else ("data", "binaryData")
    decoded = {key: base64.b64decode(value) for key, value in (body.get(binary) or {}).items()}
    return {**decoded, **(body.get(text) or {})}
