"""Compiles DSL files, alone or as modules, into one model."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fgaops.language.documents import Json
from fgaops.language.dsl import DslFile, RelationDeclaration, TypeDeclaration
from fgaops.language.model import Model
from fgaops.language.source import Mistake, Place, Source, SourceError

MAX_SOURCE_CHARACTERS = 1024 * 1024


@dataclass(frozen=True)
class Compiled:
    """A model, and where its parts were written."""

    model: Model
    start: Place
    places: dict[tuple[str, ...], Place]

    def place(self, *path: str) -> Place:
        """Locate (type), (type, relation), (type, relation, mention) or ("", condition)."""
        while path and path not in self.places:
            path = path[:-1]
        return self.places.get(path, self.start)


def compile_dsl(source: Source) -> Compiled:
    _refuse_oversize([source])
    file = DslFile(source)
    linker = _Linker([file])
    if file.is_module:
        linker.refuse(file.header_place, "this is a module; list it in fga.mod or spec.modules")
    return linker.link(file.header)


def compile_modules(sources: Sequence[Source]) -> Compiled:
    _refuse_oversize(sources)
    files, mistakes = [], list[Mistake]()
    for source in sources:
        try:
            files.append(DslFile(source))
        except SourceError as error:
            mistakes += error.mistakes
    if mistakes:
        raise SourceError(mistakes)
    return link_modules(files)


def link_modules(files: Sequence[DslFile]) -> Compiled:
    _refuse_oversize(file.source for file in files)
    linker = _Linker(files)
    for file in files:
        if not file.is_module:
            linker.refuse(file.header_place, "not a module; start the file with 'module NAME'")
    return linker.link("1.2")


def _refuse_oversize(sources: Iterable[Source]) -> None:
    total = 0
    for source in sources:
        total += len(source.text)
        if total > MAX_SOURCE_CHARACTERS:
            raise source.error(
                1, 1, f"a model's source is limited to {MAX_SOURCE_CHARACTERS:,} characters"
            )


class _Linker:
    def __init__(self, files: Sequence[DslFile]) -> None:
        self._files = files
        self._mistakes = [mistake for file in files for mistake in file.mistakes]
        self._types: dict[str, Json] = {}
        self._conditions: dict[str, Json] = {}
        self._places: dict[tuple[str, ...], Place] = {}

    def refuse(self, place: Place, message: str) -> None:
        self._mistakes.append(place.mistake(message))

    def link(self, schema: str) -> Compiled:
        for file in self._files:
            self._declare_types(file)
            self._declare_conditions(file)
        for file in self._files:  # an extension may precede its type
            self._extend_types(file)
        if self._mistakes:
            raise SourceError(self._mistakes)
        document = {
            "schema_version": schema,
            "type_definitions": list(self._types.values()),
            "conditions": self._conditions,
        }
        return Compiled(Model.of(document), self._files[0].header_place, self._places)

    def _declare_types(self, file: DslFile) -> None:
        for declared in file.types:
            if declared.extends:
                continue
            if declared.name in self._types:
                self.refuse(declared.place, f"type '{declared.name}' is already defined")
                continue
            metadata = {**_origin(file), "relations": {}}
            self._types[declared.name] = {
                "type": declared.name,
                "relations": {},
                "metadata": metadata,
            }
            self._places[declared.name,] = declared.place
            for relation in declared.relations:
                self._define(declared, relation, {})

    def _extend_types(self, file: DslFile) -> None:
        extended = set()
        for declared in (item for item in file.types if item.extends):
            if not file.is_module:
                self.refuse(declared.place, "'extend' can be used only in a module")
            elif declared.name in extended:
                self.refuse(declared.place, f"'{declared.name}' is already extended in this file")
            elif declared.name not in self._types:
                self.refuse(declared.place, f"no module defines the type '{declared.name}'")
            else:
                for relation in declared.relations:
                    self._define(declared, relation, _origin(file))
            extended.add(declared.name)

    def _define(self, owner: TypeDeclaration, relation: RelationDeclaration, origin: Json) -> None:
        definition = self._types[owner.name]
        if relation.name in definition["relations"]:
            self.refuse(relation.place, f"'{relation.name}' is already defined in '{owner.name}'")
            return
        definition["relations"][relation.name] = relation.rewrite
        metadata = {**origin, "directly_related_user_types": relation.restrictions}
        definition["metadata"]["relations"][relation.name] = metadata
        self._places[owner.name, relation.name] = relation.place
        for mention, place in relation.mentions.items():
            self._places[owner.name, relation.name, mention] = place

    def _declare_conditions(self, file: DslFile) -> None:
        for condition in file.conditions:
            if condition.name in self._conditions:
                self.refuse(condition.place, f"condition '{condition.name}' is already defined")
            self._places["", condition.name] = condition.place
            self._conditions[condition.name] = {
                "name": condition.name,
                "expression": condition.expression,
                "parameters": condition.parameters,
                "metadata": _origin(file),
            }


def _origin(file: DslFile) -> Json:
    if not file.is_module:
        return {}
    # The server refuses a file name with any dot but that of ".fga", or past 100 characters.
    stem = file.source.name.removeprefix("./").removesuffix(".fga")
    name = re.sub(r"[^A-Za-z0-9_/-]", "_", stem)[-100:] + ".fga"
    return {"module": file.header, "source_info": {"file": name}}
