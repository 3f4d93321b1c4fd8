"""From an FGAModel's spec to a compiled model."""

import gc
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from fgaops.language.compiler import Compiled, compile_dsl, compile_modules
from fgaops.language.cost import refuse_costly
from fgaops.language.jsonmodel import compile_json
from fgaops.language.model import Model, digest_of
from fgaops.language.modelfiles import FindFile, compile_file, read_modules
from fgaops.language.rules import Rules
from fgaops.language.semantics import check_semantics
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.planning.sources import Lookup, holder_of
from fgaops.resources.conditions import NotReadyError, Reason, State, listed, stalled, wrong
from fgaops.resources.model import ModelSpec
from fgaops.resources.modeltests import MAX_ASSERTIONS, Suite
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

Files = Mapping[str, str | bytes]

_SOURCE_FIELDS = {"dsl", "json_", "modules", "config_map_ref", "tests", "test_tuples"}


@dataclass(frozen=True)
class Candidate:
    model: Model
    doubts: tuple[Mistake, ...]
    """What the server is expected to refuse. It has the last word."""
    tests_digest: str
    suites: Mapping[str, Suite] = field(default_factory=dict)
    """The tests of its FGAModules, by whose they are."""


_BY_SOURCE: WeakValueDictionary[bytes, Candidate] = WeakValueDictionary()
BY_DIGEST: WeakValueDictionary[str, Model] = WeakValueDictionary()
"""With a store for each tenant, most models are equal."""


def candidate_of(spec: ModelSpec, files: Files) -> Candidate:
    if (candidate := _BY_SOURCE.get(source := _source_of(spec, files))) is None:
        candidate = _BY_SOURCE[source] = _compiled(spec, files)
    return candidate


def known_candidate(spec: ModelSpec, files: Files) -> Candidate | None:
    return _BY_SOURCE.get(_source_of(spec, files))


def _source_of(spec: ModelSpec, files: Files) -> bytes:
    source = hashlib.sha256(spec.model_dump_json(include=_SOURCE_FIELDS).encode())
    source.update(repr(sorted(files.items())).encode())
    return source.digest()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A compile makes no garbage worth collecting, and each collection stops every thread."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@_collector_paused()
def _compiled(spec: ModelSpec, files: Files) -> Candidate:
    try:
        compiled = compile_spec(spec, files)
    except SourceError as error:
        message = listed(error.mistakes, len(error.mistakes), separator="\n")
        raise NotReadyError(needs_edit(spec, Reason.MODEL_INVALID, message)) from None
    return as_candidate(compiled.model, spec, tuple(check_semantics(compiled)), suites={})


def as_candidate(
    model: Model, spec: ModelSpec, doubts: tuple[Mistake, ...] = (), *, suites: Mapping[str, Suite]
) -> Candidate:
    tests = spec.model_dump(include={"tests", "test_tuples"}, exclude_defaults=True)
    theirs = ([name, suite.model_dump(exclude_defaults=True)] for name, suite in suites.items())
    Rules.of(model)  # slow for a large model, and this may run in a thread
    BY_DIGEST.setdefault(model.digest, model.packed())
    return Candidate(model, doubts, digest_of([model.digest, tests, *theirs]), suites)


def files_of(cache: Lookup, resource: Resource, spec: ModelSpec) -> Files:
    ref = spec.config_map_ref
    return holder_of(cache, Kind.CONFIG_MAP, resource.ref.namespace, ref).data if ref else {}


def compile_spec(spec: ModelSpec, files: Files) -> Compiled:
    return refuse_costly(_compile_source(spec, files))


def _compile_source(spec: ModelSpec, files: Files) -> Compiled:
    if spec.config_map_ref:
        key = spec.config_map_ref.key
        return compile_file(Source.of(key, files[key]), _finder(files))
    if sources := modules_of(spec, files):
        return compile_modules(sources)
    if spec.json_:
        return compile_json(Source.of("spec.json", spec.json_))
    return compile_dsl(Source.of("spec.dsl", spec.dsl or ""))


def modules_of(spec: ModelSpec, files: Files) -> list[Source] | None:
    if (ref := spec.config_map_ref) and ref.key.lower().endswith(".mod"):
        return read_modules(Source.of(ref.key, files[ref.key]), _finder(files))
    return [Source.of(module.file, module.dsl) for module in spec.modules or ()] or None


def _finder(files: Files) -> FindFile:
    # A ConfigMap's keys hold no slashes, so kustomize keeps only a file's name.
    return lambda path: files.get(path.split("/")[-1])


def needs_edit(spec: ModelSpec, reason: Reason, message: str) -> State:
    return (wrong if spec.config_map_ref or spec.allowed_modules else stalled)(reason, message)


def excess_of_tests(spec: ModelSpec) -> str | None:
    """Counted without being spelled out: a few lines can ask a million questions."""
    if (count := sum(test.assertion_count for test in spec.tests)) <= MAX_ASSERTIONS:
        return None
    return f"the tests make {count:,} assertions, and the limit is {MAX_ASSERTIONS:,}; drop some"


def unknown_blocks(spec: ModelSpec, model: Model) -> State | None:
    """A misspelt one would guard nothing, and say nothing."""
    for index, name in enumerate(spec.blocks):
        type_name, _, relation = name.partition("#")
        if relation not in model.types.get(type_name, ()):
            message = f"spec.blocks[{index}]: the model has no relation {name}; fix or drop it"
            return needs_edit(spec, Reason.INVALID_SPEC, message)
    return None
