"""`fgaops import`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from fgaops.cli.files import beside, read_source
from fgaops.cli.flags import (
    flag,
    object_name,
)
from fgaops.cli.output import CommandError, note
from fgaops.cli.packaging import echo_manifests, manifest, resource_name, tuple_manifests
from fgaops.language import documents
from fgaops.language.compiler import compile_dsl, compile_modules
from fgaops.language.documents import Document, Json, read_yaml, read_yaml_stream
from fgaops.language.jsonmodel import compile_json
from fgaops.language.modelfiles import read_modules
from fgaops.language.moments import as_text
from fgaops.language.scalars import as_kubectl
from fgaops.language.source import Source, SourceError
from fgaops.language.tuplefiles import TEXT_KEYS, is_read_answer, read_entries, read_tuple_file
from fgaops.language.tuples import Condition, Declaration, Key, Row, as_json
from fgaops.resources.modeltests import MAX_FIXTURES, ModelTest
from fgaops.resources.names import Kind
from fgaops.resources.resource import dotted, plain

_TEXT_KEYS = TEXT_KEYS | {"users", "objects", "description"}
_TUPLE_KEYS = ("tuples", "tuple_file", "tuple_files")
_STORE_KEYS = ("name", "description", "model", "model_file", "tests", *_TUPLE_KEYS)

Grants = dict[Key, tuple[Condition | None, float | None]]
"""Each with its condition and its expiry."""


@click.command("import")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@flag("--name", callback=object_name, help="Names the resources. Default: from the file.")
@flag("--store", callback=object_name, help="Refer to this FGAStore, and print none.")
@flag("-n", "--namespace", callback=object_name, help="Default: none is written.")
@flag("--tests/--no-tests", default=True, help="Carry a store file's tests over.")
def import_(
    file: Path, name: str | None, store: str | None, namespace: str | None, *, tests: bool
) -> None:
    """Turn an fga store, model or tuple file into manifests."""
    echo_manifests(import_file(file, name, store, with_tests=tests), namespace)


def import_file(path: Path, name: str | None, store: str | None, *, with_tests: bool) -> list[Json]:
    source = read_source(path)
    stem = resource_name(path.name.partition(".")[0])
    title, model, tuples = "", None, Grants()
    first = _first_value(source)
    if path.suffix.lower() in (".fga", ".openfga", ".mod") or (
        isinstance(first, dict) and "schema_version" in first
    ):
        model = _model_spec(path, source)
    elif isinstance(first, dict) and first.keys() & set(_STORE_KEYS) and not is_read_answer(first):
        title, model, tuples = _StoreFile(path, read_yaml(source, _TEXT_KEYS)).read(
            with_tests=with_tests
        )
    else:
        readable = _named_by_content(source) if str(path) == "-" else source
        tuples = _distinct(source, read_tuple_file(readable))
    name = name or (resource_name(title) if title else stem)
    if model is None and store is None:
        note(f"The tuples refer to the FGAStore {name}; name another with --store")
    manifests = [manifest(Kind.STORE, name, {})] if model and not store else []
    if model:
        manifests.append(manifest(Kind.MODEL, name, {"storeRef": {"name": store or name}, **model}))
    return manifests + tuple_manifests(f"{name}-tuples", store or name, _expiring(tuples))


def _named_by_content(source: Source) -> Source:
    is_csv = re.match(r'"?[\w ]+"?[,;|\t]', source.text.lstrip())
    return Source(f"{source.name}.{'csv' if is_csv else 'yaml'}", source.text)


def _first_value(source: Source) -> Any:
    if source.name == "<stdin>" and _named_by_content(source).name.endswith(".csv"):
        return None
    if not source.name.lower().endswith((".yaml", ".yml", ".json", "<stdin>")):
        return None
    if source.text.lstrip().startswith(("[", "- ")):  # a long list is not parsed twice
        return []
    return next((document.value for document in read_yaml_stream(source)), None)


def _model_spec(path: Path, source: Source) -> Json:
    """The source as written, comments and all, once it is known to compile."""
    if path.suffix.lower() == ".mod":
        compile_modules(modules := read_modules(source, beside(path)))
        return {"modules": [{"file": module.name, "dsl": _tidy(module)} for module in modules]}
    is_json = source.text.lstrip().startswith("{")
    (compile_json if is_json else compile_dsl)(source)
    return {"json" if is_json else "dsl": _tidy(source)}


def _tidy(source: Source) -> str:
    # With spaces at a line's end, YAML cannot write a block. Inside a CEL string they count.
    if '"""' in source.text or "'''" in source.text:
        return source.text
    return "".join(line.rstrip() + "\n" for line in source.text.rstrip().split("\n"))


def _distinct(source: Source, rows: Iterable[Row]) -> Grants:
    declaration = Declaration.of(rows)
    if faults := declaration.malformed[:20]:
        raise SourceError(source.mistake(f.row.line, 1, f"{f.row.key}: {f.cause}") for f in faults)
    return {key: (c, declaration.expiries.get(key)) for key, c in declaration.tuples.items()}


@dataclass(frozen=True)
class _StoreFile:
    path: Path
    document: Document

    def read(self, *, with_tests: bool) -> tuple[str, Json | None, Grants]:
        fields = self.document.value
        if unknown := [key for key in fields if key not in _STORE_KEYS]:
            message = f"unknown key {unknown[0]!r}; a store file has {', '.join(_STORE_KEYS)}"
            raise SourceError([self.document.place_of_key(unknown[:1]).mistake(message)])
        model, tuples = self._model(fields), self._tuples(fields, ())
        tests = self._list(fields, "tests", ()) if with_tests else []
        if tests and not model:
            note(f"{self.path} has no model, so its tests are left out; add model or model_file")
        elif tests and model:
            if len(tuples) > MAX_FIXTURES:
                raise CommandError(
                    f"tests can build on {MAX_FIXTURES:,} tuples at most; pass --no-tests"
                )
            # The tests count on the file's tuples, and never see the live store.
            model |= {"testTuples": _entries(tuples)} if tuples else {}
            model["tests"] = [self._test(test or {}, ("tests", i)) for i, test in enumerate(tests)]
        return str(fields.get("name") or ""), model, tuples

    def _model(self, fields: Json) -> Json | None:
        if fields.get("model") and fields.get("model_file"):
            note(f"{self.path} has model and model_file; as with fga, the first counts")
        elif name := fields.get("model_file"):
            path = self._neighbour(name, ["model_file"])
            return _model_spec(path, read_source(path))
        if not fields.get("model"):
            return None
        try:
            return _model_spec(self.path, Source.of("model", str(fields["model"])))
        except SourceError as error:
            raise SourceError(
                self.document.relocate(["model"], m) for m in error.mistakes
            ) from None

    def _tuples(self, fields: Json, at: documents.Path) -> Grants:
        source, inline = self.document.source, self._list(fields, "tuples", at)
        lines = (self.document.place([*at, "tuples", i]).line for i in range(len(inline)))
        tuples = _distinct(
            source, read_entries(source, (e for e in zip(lines, inline, strict=True) if e[1]))
        )
        files = [
            (name, [*at, "tuple_files", i])
            for i, name in enumerate(self._list(fields, "tuple_files", at))
        ]
        if name := fields.get("tuple_file"):
            files.insert(0, (name, [*at, "tuple_file"]))
        for name, place in files:
            file = read_source(self._neighbour(name, place))
            for key, terms in _distinct(file, read_tuple_file(file)).items():
                if tuples.setdefault(key, terms) != terms:
                    raise self._error(
                        place, f"{key} is given elsewhere with another condition or expiry"
                    )
        return tuples

    def _test(self, fields: Any, at: documents.Path) -> Json:
        if not isinstance(fields, dict):
            raise self._error(at, "a test must be a mapping")
        test = {k: v for k, v in fields.items() if k not in _TUPLE_KEYS and v is not None}
        if tuples := self._tuples(fields, at):
            test["tuples"] = _entries(tuples)
        try:
            return ModelTest.model_validate(_as_fga_reads(test)).model_dump(
                exclude_unset=True, exclude_none=True
            )
        except ValidationError as error:
            raise SourceError(
                self.document.place([*at, *e["loc"]]).mistake(
                    f"{dotted(*at, *e['loc'])}: {plain(e['msg'])}"
                )
                for e in error.errors()
            ) from None

    def _list(self, fields: Json, key: str, at: documents.Path) -> list[Any]:
        if not isinstance(value := fields.get(key) or [], list):
            raise self._error([*at, key], f"{key} must be a list")
        return value

    def _neighbour(self, name: object, at: documents.Path) -> Path:
        path = self.path.parent / str(name).replace("\\", "/")
        if not path.is_file():
            raise self._error(at, f"there is no file {path}")
        return path

    def _error(self, at: documents.Path, message: str) -> SourceError:
        return SourceError([self.document.place(at).mistake(message)])


def _entries(tuples: Grants) -> list[Json]:
    return [as_json(key, condition) for key, (condition, _) in tuples.items()]


def _expiring(tuples: Grants) -> Iterator[Json]:
    for key, (condition, expiry) in tuples.items():
        yield as_json(key, condition) | ({} if expiry is None else {"expiresAt": as_text(expiry)})


def _as_fga_reads(test: Json) -> Json:
    """A blank assertion expects false, or nobody. Kubernetes would drop the null."""
    blanks: Json = {"check": False, "list_objects": [], "list_users": {}}
    return test | {
        kind: [_query(query, blank) for query in test[kind] if query is not None]
        for kind, blank in blanks.items()
        if isinstance(test.get(kind), list)
    }


def _query(query: Any, blank: Any) -> Any:
    if not (isinstance(query, dict) and isinstance(given := query.get("assertions") or {}, dict)):
        return query
    expected = {relation: blank if value is None else value for relation, value in given.items()}
    if blank is False:  # where a boolean is due, Go also takes yes, no, on and off
        expected = {r: as_kubectl(v) if isinstance(v, str) else v for r, v in expected.items()}
    return query | {"assertions": expected}
