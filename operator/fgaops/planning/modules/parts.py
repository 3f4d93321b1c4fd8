"""An FGAModule's text and tests, and the record of those that a live model has."""

import base64
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import orjson

from fgaops.language.documents import Json
from fgaops.language.dsl import DslFile
from fgaops.language.model import Model
from fgaops.language.printer import as_modules
from fgaops.language.source import Source
from fgaops.language.terms import Name
from fgaops.resources.modeltests import Suite
from fgaops.resources.module import MAX_MODULES
from fgaops.resources.names import Kind, Ref, shortened

_FILE = re.compile(r"fgamodule/([^/]+)/([^/]+)\.fga")
_LONGEST_NAMES = 89  # of the 100 characters that OpenFGA takes for a file's name
NEVER_SEEN = 0

parsed = lru_cache(maxsize=2 * MAX_MODULES)(DslFile)


@dataclass(frozen=True)
class Part:
    ref: Ref
    text: str
    tests: bytes = b"{}"
    """A Suite, as JSON."""
    generation: int = field(default=NEVER_SEEN, compare=False)

    def __str__(self) -> str:
        return f"{Kind.MODULE} {self.ref}"

    @property
    def source(self) -> Source:
        return Source(file_of(self.ref), self.text)

    @property
    def file(self) -> DslFile:
        return parsed(self.source)

    @property
    def module_name(self) -> str:
        return self.file.header

    @property
    def suite(self) -> Suite:
        return Suite.model_validate_json(self.tests, extra="ignore")

    @property
    def relations(self) -> set[Name]:
        return {(kind.name, one.name) for kind in self.file.types for one in kind.relations}

    @property
    def names(self) -> set[str]:
        """All that it defines, as a mistake would quote it."""
        types = (kind.name for kind in self.file.types if not kind.extends)
        conditions = (condition.name for condition in self.file.conditions)
        return {self.module_name, *types, *conditions, *(name for _, name in self.relations)}

    @cached_property
    def packed(self) -> str:
        return base64.b64encode(zlib.compress(self.tests + b"\n" + self.text.encode())).decode()


Parts = Mapping[Ref, Part]


def file_of(ref: Ref) -> str:
    """OpenFGA keeps this with each definition. It takes no dot, and no name has an underscore."""
    name = shortened(ref.name, _LONGEST_NAMES - len(ref.namespace)).replace(".", "_")
    return f"fgamodule/{ref.namespace}/{name}.fga"


def ref_of(file: str) -> Ref | None:
    match = _FILE.fullmatch(file)
    return match and Ref(match[1], match[2].replace("_", "."))


def as_record(parts: Iterable[Part]) -> Json:
    """For an FGAModel's status, where it changes in one write with the model's ID."""
    ordered = sorted(parts, key=lambda part: part.ref)
    return {
        "modules": [part.ref._asdict() | {"generation": part.generation} for part in ordered]
        or None,
        "moduleTexts": {str(part.ref): part.packed for part in ordered} or None,
    }


def generations_in(status: Json) -> dict[Ref, int]:
    return {Ref(m["namespace"], m["name"]): m["generation"] for m in status.get("modules", ())}


def recorded(status: Json) -> dict[Ref, Part]:
    parts, texts = {}, status.get("moduleTexts", {})
    for ref, generation in generations_in(status).items():
        tests, _, text = zlib.decompress(base64.b64decode(texts[str(ref)])).partition(b"\n")
        parts[ref] = Part(ref, text.decode(), tests, generation)
    return parts


def recovered(model: Model) -> dict[Ref, Part]:
    """From a store's own copy of a model, for an FGAModel that has no record yet."""
    if b'"fgamodule/' not in orjson.dumps(model.json):
        return {}
    found = ((ref_of(source.name), source.text) for source in as_modules(model) or ())
    return {ref: Part(ref, text) for ref, text in found if ref}
