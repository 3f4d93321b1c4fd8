"""The gateway's configuration file."""

import os
import re
from pathlib import Path as FilePath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from fgaops.language.documents import Document, Path, read_yaml_stream
from fgaops.language.source import Source, SourceError
from fgaops.language.tuples import ID, RELATION, TYPE
from fgaops.resources.resource import dotted, plain
from fgaops.resources.selectors import Selector
from fgaops.resources.store import Url

_VARIABLE = re.compile(r"\$\$|\$\{(\w+)\}")
_ACCOUNT = re.compile(r"[a-z0-9-]+/[a-z0-9.-]+")
_MODEL_ID = re.compile(r"[0-9A-HJKMNP-TV-Z]{26}")
_ALIASES = {
    "viewer": ("can_view", "view", "read"),
    "editor": ("can_edit", "edit", "write"),
    "owner": ("can_delete", "delete", "can_share", "own"),
    "admin": ("can_admin", "administrator"),
    "manager": ("manage",),
}
_METHODS = {"GET": "viewer", "HEAD": "viewer", "PUT": "editor", "POST": "editor", "DELETE": "owner"}


def _form(pattern: re.Pattern[str], what: str) -> AfterValidator:
    def check(text: str) -> str:
        if not pattern.fullmatch(text):
            raise ValueError(f"must be {what}")
        return text

    return AfterValidator(check)


Text = Annotated[str, Field(min_length=1)]
TypeName = Annotated[str, _form(TYPE, "a type's name")]
RelationName = Annotated[str, _form(RELATION, "a relation's name")]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(ge=0)]
Algorithm = Literal[
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"
]
Dialect = Literal["ansi", "trino", "postgresql", "sqlite", "mysql", "mariadb", "duckdb"]
Consistency = Literal["HIGHER_CONSISTENCY", "MINIMIZE_LATENCY"]
LowerCase = Annotated[str, Field(min_length=1), AfterValidator(str.lower)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Caller(_Section):
    name: str = ""
    token: Annotated[
        str, Field(repr=False), _form(re.compile(r"[!-~]+"), "printable ASCII without spaces")
    ] = ""
    service_account: Annotated[str, _form(_ACCOUNT, "namespace/name")] = ""
    audience: str = ""
    namespaces: Annotated[list[str], Field(min_length=1)]
    write: tuple[Text, ...] = ()

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.token) == bool(self.service_account):
            raise ValueError("give exactly one of token and service_account")
        if self.token and self.audience:
            raise ValueError("audience goes with service_account")
        return self

    @property
    def label(self) -> str:
        return self.name or self.service_account or "a caller without a name"


class ModelChoice(_Section):
    namespace: Text
    name: Text | None = None
    selector: Text | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.name is None) == (self.selector is None):
            raise ValueError("give exactly one of name and selector")
        Selector.parse(self.selector or "")
        return self


class Limits(_Section):
    body_bytes: Count = 1024 * 1024
    batch: Count = 1000
    page: Count = 1000
    search_scan: Count = 100_000
    openfga_list_results: Count = 1000
    openfga_list_seconds: Seconds = 3


class Actions(_Section):
    aliases: dict[str, RelationName] = {
        alias: relation for relation, aliases in _ALIASES.items() for alias in aliases
    }
    derive: bool = False
    searchable: list[str] | None = None
    searchable_by_model: dict[
        Annotated[str, _form(re.compile(r"[^/]+/[^/]+"), "namespace/name")], list[str]
    ] = {}


class Caching(_Section):
    allowed_seconds: Seconds = 60
    denied_seconds: Seconds = 30
    entries: Count = 10_000
    evaluations: bool = False


class Jwt(_Section):
    jwks_url: Url
    issuer: Text
    audience: Text
    algorithms: Annotated[tuple[Algorithm, ...], Field(min_length=1)] = ("RS256",)
    leeway_seconds: Seconds = 0
    ca_file: FilePath | None = None


class Route(_Section):
    prefix: Annotated[str, _form(re.compile(r"/([^/?#%]+/?)*+"), "a path such as /shared")]
    bucket: Annotated[str, _form(ID, "text without ':', '#' or spaces")]
    model: ModelChoice | None = None
    authorization_model_id: Annotated[str, _form(_MODEL_ID, "a model's ID")] | None = None
    shadow: bool = False
    jwt: Jwt
    user_claim: Text = "sub"
    user_type: TypeName = "user"
    object_type: TypeName = "file"
    folder_type: TypeName | None = None
    methods: dict[Annotated[str, AfterValidator(str.upper)], RelationName] = _METHODS
    timeout_ms: Count = 100
    fail_mode: Literal["closed", "open"] = "closed"
    token_header: LowerCase = "authorization"
    hosts: tuple[
        Annotated[LowerCase, _form(re.compile(r"[-\w.:\[\]]+"), "a host's name, without *")], ...
    ] = ()
    query: tuple[Text, ...] = ()
    headers: tuple[LowerCase, ...] = ()
    s3: bool = False
    derive_parents: bool = False
    parent_relation: RelationName = "parent"
    bucket_type: TypeName = "bucket"

    @model_validator(mode="after")
    def _is_one_bucket(self) -> Self:
        if self.s3 and not self.hosts:
            raise ValueError("s3 needs hosts, since a Host header can name another bucket")
        if self.s3 and "/" in self.prefix.strip("/"):
            raise ValueError("with s3, the prefix is /BUCKET, or / where the host names the bucket")
        return self


class ForwardAuth(_Section):
    routes: list[Route] = []


class RowFilter(_Section):
    dialect: Dialect = "ansi"
    combine: Annotated[Literal["OR", "AND", "or", "and"], AfterValidator(str.upper)] = "OR"
    tables_without_rule: Literal["open", "closed"] = "open"


class Watching(_Section):
    heartbeat_seconds: Annotated[float, Field(gt=0)] = 10


class Config(_Section):
    callers: list[Caller] = []
    default_model: ModelChoice | None = None
    public_url: Url | None = None
    limits: Limits = Limits()
    actions: Actions = Actions()
    cache: Caching = Caching()
    forward_auth: ForwardAuth = ForwardAuth()
    row_filter: RowFilter = RowFilter()
    watch: Watching = Watching()
    strict_content_type: bool = False
    decision_log: bool = False
    consistency: Consistency = "HIGHER_CONSISTENCY"
    encode_ids: bool = True

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        routes = self.forward_auth.routes
        if self.default_model is None and any(route.model is None for route in routes):
            raise ValueError("a route needs a model, unless there is a default_model")
        places = [(host, r.prefix.rstrip("/")) for r in routes for host in {*r.hosts} or [""]]
        if len(set(places)) < len(places):
            raise ValueError("two routes have the same prefix and host")
        if len({(c.token, c.service_account) for c in self.callers}) < len(self.callers):
            raise ValueError("two callers have the same token or service account")
        return self


def read_config(path: FilePath | None) -> Config:
    if path is None:
        return Config()
    try:
        return _parse(Source.of(str(path), path.read_bytes()))
    except SourceError as error:
        # The offending line may hold a token.
        raise SourceError(mistake.without_excerpt() for mistake in error.mistakes) from None


def _parse(source: Source) -> Config:
    documents = list(read_yaml_stream(source, ("token",)))
    if len(documents) > 1:
        raise SourceError([documents[1].place().mistake("expected one YAML document; remove ---")])
    if not documents:
        return Config()
    document = documents[0]
    try:
        fields = _expanded(document, document.value, ())
        if isinstance(fields, dict) and "callers" in document.value:
            fields.setdefault("callers", [])  # as when the last one has been deleted
        return Config.model_validate(fields)
    except ValidationError as error:
        raise SourceError(
            document.place(e["loc"]).mistake(
                f"{dotted(*e['loc']) or 'the file'}: {plain(e['msg'])}"
            )
            for e in error.errors()
        ) from None


def _expanded(document: Document, value: Any, path: Path) -> Any:
    """After parsing, so that a variable's value is never read as YAML."""

    def look_up(match: re.Match[str]) -> str:
        if match[1] and match[1] not in os.environ:
            raise SourceError([document.place(path).mistake(f"the variable {match[1]} is not set")])
        return os.environ[match[1]].strip() if match[1] else "$"

    if isinstance(value, dict):
        return {k: _expanded(document, v, (*path, k)) for k, v in value.items() if v is not None}
    if isinstance(value, list):
        return [_expanded(document, item, (*path, index)) for index, item in enumerate(value)]
    return _VARIABLE.sub(look_up, value) if isinstance(value, str) else value
