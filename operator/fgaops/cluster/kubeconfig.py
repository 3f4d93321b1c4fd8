"""Kubeconfig files, read and merged by kubectl's rules."""

import base64
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from fgaops.cluster.errors import LoginError
from fgaops.language.documents import Json
from fgaops.language.source import Source, SourceError


def _beside_the_file(path: str, info: ValidationInfo) -> str:
    return os.path.normpath(Path(info.context or "", path)) if path else ""


def _program(command: str, info: ValidationInfo) -> str:
    return _beside_the_file(command, info) if os.sep in command else command


def decoded(text: object) -> bytes:
    with suppress(ValueError):
        if isinstance(text, str):
            return base64.b64decode("".join(text.split()), validate=True)
    raise ValueError("it must be base64")


_File = Annotated[str, AfterValidator(_beside_the_file)]
_Data = Annotated[bytes, BeforeValidator(decoded)]


class Section(BaseModel):
    """As Go decodes a struct: a null is an absent field, and an unknown key is passed over."""

    model_config = ConfigDict(
        alias_generator=lambda name: name.replace("_", "-"),
        strict=True,
        frozen=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            raise ValueError("it must be a mapping")
        return {key: value for key, value in fields.items() if value is not None}

    def __repr_args__(self) -> tuple[()]:
        return ()  # most sections hold a secret


class Extension(Section):
    name: str = ""
    extension: Any = None


class Cluster(Section):
    server: str = ""
    tls_server_name: str = ""
    insecure_skip_tls_verify: bool = False
    certificate_authority: _File = ""
    certificate_authority_data: _Data = b""
    proxy_url: str = ""
    disable_compression: bool = False
    extensions: list[Extension] = []


class Variable(Section):
    name: str = ""
    value: str = ""


class Exec(Section):
    command: Annotated[str, AfterValidator(_program)] = ""
    args: list[str] = []
    env: list[Variable] = []
    api_version: str = Field("", alias="apiVersion")
    install_hint: str = Field("", alias="installHint")
    provide_cluster_info: bool = Field(False, alias="provideClusterInfo")
    interactive_mode: str = Field("", alias="interactiveMode")


class AuthProvider(Section):
    name: str = ""
    config: dict[str, str | None] = {}


class User(Section):
    client_certificate: _File = ""
    client_certificate_data: _Data = b""
    client_key: _File = ""
    client_key_data: _Data = b""
    token: str = ""
    token_file: _File = Field("", alias="tokenFile")
    username: str = ""
    password: str = ""
    as_user: str = Field("", alias="as")
    as_uid: str = ""
    as_groups: list[str] = []
    as_user_extra: dict[str, list[str]] = {}
    auth_provider: AuthProvider | None = None
    exec: Exec | None = None


class Context(Section):
    cluster: str = ""
    user: str = ""
    namespace: str = ""


class _Entry(Section):
    name: str = ""
    cluster: Cluster = Field(default_factory=Cluster)
    user: User = Field(default_factory=User)
    context: Context = Field(default_factory=Context)


class _Content(Section):
    kind: Literal["Config", ""] = ""
    current_context: str = ""
    clusters: list[_Entry] = []
    users: list[_Entry] = []
    contexts: list[_Entry] = []


@dataclass(frozen=True)
class Origin:
    """Where a cluster or a user is defined."""

    file: Path
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.file}: {self.kind} {self.name!r}"


@dataclass(frozen=True)
class Choice:
    """What one context selects."""

    cluster: Cluster
    cluster_origin: Origin
    user: User
    user_origin: Origin
    namespace: str


@dataclass
class Kubeconfig:
    current_context: str = ""
    _entries: dict[tuple[str, str], tuple[_Entry, Origin]] = field(default_factory=dict)

    @classmethod
    def merged(cls, files: Iterable[Path]) -> Self:
        """The first file to set the current context wins, as does the first to define a name."""
        config = cls()
        for file in files:
            content = _validated(file)
            config.current_context = config.current_context or content.current_context
            config._add(file, "cluster", content.clusters)
            config._add(file, "user", content.users)
            config._add(file, "context", content.contexts)
        return config

    def choose(self, name: str) -> Choice:
        entry, origin = self._find("context", name)
        context = entry.context
        cluster, cluster_origin = self._find("cluster", context.cluster, f"{origin}: ")
        user, user_origin = _Entry(), origin
        if ("user", context.user) in self._entries or cluster.cluster.server.startswith("https:"):
            user, user_origin = self._find("user", context.user, f"{origin}: ")
        return Choice(cluster.cluster, cluster_origin, user.user, user_origin, context.namespace)

    def _add(self, file: Path, kind: str, entries: list[_Entry]) -> None:
        seen = set()
        for entry in entries:
            origin = Origin(file, kind, entry.name)
            if entry.name in seen:
                raise LoginError(f"{origin} appears twice; remove one")
            seen.add(entry.name)
            self._entries.setdefault((kind, entry.name), (entry, origin))

    def _find(self, kind: str, name: str, place: str = "") -> tuple[_Entry, Origin]:
        if found := self._entries.get((kind, name)):
            return found
        names = sorted(other for of_kind, other in self._entries if of_kind == kind)
        cure = f"choose among {', '.join(names)}" if names else "check KUBECONFIG or --kubeconfig"
        raise LoginError(f"{place}there is no {kind} {name!r}; {cure}")


class _Loader(yaml.SafeLoader):
    """To Go, an unquoted date is text."""


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def text_of(name: str | Path, content: bytes | None = None) -> str:
    """The text of the file `name`, or of its `content`, in whichever Unicode form it was saved."""
    try:
        return Source.of(str(name), Path(name).read_bytes() if content is None else content).text
    except OSError as error:
        raise LoginError(f"cannot read {name}: {error.strerror}") from None
    except SourceError as error:
        raise LoginError(str(error)) from None


def read_document(file: Path) -> Json:
    text = text_of(file)
    try:
        with suppress(json.JSONDecodeError):
            return json.loads(text) or {}
        return next(yaml.load_all(text, _Loader), None) or {}
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        # The parser's own words may quote the line, and so a token.
        mark = getattr(error, "problem_mark", None)
        place = f"{file}:{mark.line + 1}:{mark.column + 1}" if mark else file
        raise LoginError(f"{place}: invalid YAML; check the indentation and the quotes") from None


def first_mistake(error: ValidationError) -> str:
    """Without the value, which may be a secret."""
    mistake = error.errors()[0]
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in mistake["loc"])
    problem = mistake["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return f"{path[1:]}: {problem}" if path else problem


def _validated(file: Path) -> _Content:
    try:
        return _Content.model_validate(read_document(file), context=file.absolute().parent)
    except ValidationError as error:
        raise LoginError(f"{file}: {first_mistake(error)}") from None
