"""Compiles an FGAModel's own text with some of the proposed changes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from fgaops.language.compiler import Compiled, link_modules
from fgaops.language.cost import refuse_costly
from fgaops.language.dsl import DslFile
from fgaops.language.model import Model
from fgaops.language.semantics import check_semantics
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.planning.candidate import (
    Candidate,
    Files,
    as_candidate,
    compile_spec,
    modules_of,
    unknown_blocks,
)
from fgaops.planning.modules.boundaries import Boundaries
from fgaops.planning.modules.parts import Part, Parts, parsed
from fgaops.planning.modules.proposals import Proposals, module_name_in
from fgaops.resources.conditions import Reason, listed
from fgaops.resources.model import ModelSpec
from fgaops.resources.module import MAX_MODULES, MAX_PACKED_MODULES
from fgaops.resources.names import Ref


class Objection(NamedTuple):
    """Why a set of changes cannot go live."""

    reason: Reason
    message: str
    modules: frozenset[Ref] = frozenset()
    """Those whose text or tests it points at."""
    mistakes: tuple[Mistake, ...] = ()

    @property
    def names(self) -> set[str]:
        """What its first mistake quotes."""
        return set(re.findall(r"'([^' ]+)'", self.message.partition("\n")[0]))


@dataclass(eq=False)
class Composer:
    spec: ModelSpec
    files: Files
    proposals: Proposals
    live: Model | None
    known: dict[tuple[Ref, ...], Candidate | Objection] = field(default_factory=dict)

    def compose(self, refs: Sequence[Ref]) -> Candidate | Objection:
        if (key := tuple(refs)) not in self.known:
            self.known[key] = self._half_a_rename(refs) or self._composed(
                self.proposals.applied(refs)
            )
        return self.known[key]

    def objection_to(self, refs: Sequence[Ref]) -> Objection | None:
        return found if isinstance(found := self.compose(refs), Objection) else None

    def compile(self, parts: Sequence[Part]) -> Compiled:
        """Raises SourceError."""
        if not parts:
            return self._checked(compile_spec(self.spec, self.files))
        own = [parsed(source) for source in self._own_sources()]
        compiled = self._linked([*own, *(part.file for part in parts)])
        by_file = {part.source.name: part for part in parts}
        boundaries = Boundaries(compiled, by_file, self._former, self.proposals.live.values())
        if crossings := dict.fromkeys(boundaries.crossings({file.header for file in own})):
            raise SourceError(crossings)
        return compiled

    @cached_property
    def _former(self) -> Model | None:
        """A store that is being rebuilt has no live model, but the last good texts still bind."""
        if self.live or not self.proposals.live:
            return self.live
        try:
            own = map(parsed, self._own_sources())
            parts = (part.file for part in self.proposals.live.values())
            return self._linked([*own, *parts]).model
        except SourceError:
            return None

    def _half_a_rename(self, refs: Sequence[Ref]) -> Objection | None:
        for heir in filter(None, map(self.proposals.heirs.get, refs)):
            if heir not in refs:
                message = f"it stays in the model until FGAModule {heir} can take its place"
                return Objection(Reason.MODULE_IN_USE, message, frozenset([heir]))
        return None

    def _composed(self, parts: Sequence[Part]) -> Candidate | Objection:
        if excess := _excess_of(parts):
            return Objection(Reason.TOO_LARGE, excess)
        try:
            compiled = self.compile(parts)
        except SourceError as error:
            return objection_of(error.mistakes, parts)
        if fault := unknown_blocks(self.spec, compiled.model):
            return Objection(fault.reason, fault.message)
        suites = {str(p): suite for p in sorted(parts, key=str) if (suite := p.suite).tests}
        return as_candidate(compiled.model, self.spec, suites=suites)

    def _own_sources(self) -> list[Source]:
        if (sources := modules_of(self.spec, self.files)) is None:
            message = "FGAModules can join only a model that is given as modules or by an fga.mod"
            raise Source("spec", "").error(1, 1, message)
        return sources

    def _linked(self, files: Sequence[DslFile]) -> Compiled:
        return refuse_costly(self._checked(link_modules(files)))

    @staticmethod
    def _checked(compiled: Compiled) -> Compiled:
        """The server would not say whose mistake it is."""
        if mistakes := check_semantics(compiled):
            raise SourceError(mistakes)
        return compiled


def not_its_own(inherited: Parts, spec: ModelSpec, files: Files) -> dict[Ref, Part]:
    """The FGAModel may have taken a module in, as an exported one has."""
    try:
        sources = modules_of(spec, files) if inherited else None
    except SourceError:
        sources = None
    own = {module_name_in(source.text) for source in sources or ()}
    return {ref: part for ref, part in inherited.items() if part.module_name not in own}


def objection_of(mistakes: Iterable[Mistake], parts: Iterable[Part]) -> Objection:
    by_file, found = {part.source.name: part for part in parts}, tuple(mistakes)
    told = (replace(m, file=str(by_file.get(m.file, m.file))) for m in found)
    modules = frozenset(by_file[m.file].ref for m in found if m.file in by_file)
    message = listed(told, len(found), separator="\n")
    return Objection(Reason.MODEL_INVALID, message, modules, found)


def server_objection(message: str, parts: Sequence[Part]) -> Objection:
    """The server gives no place, but it quotes the name of a condition that does not compile."""
    conditions = (one for part in parts for one in part.file.conditions)
    if found := [one.place.mistake(message) for one in conditions if f"'{one.name}'" in message]:
        return objection_of(found, parts)
    return Objection(Reason.MODEL_INVALID, message)


def tests_objection(failure: str, parts: Iterable[Part]) -> Objection:
    modules = frozenset(part.ref for part in parts if f"{part}, " in failure)
    return Objection(Reason.TESTS_FAILED, failure, modules)


def _excess_of(parts: Sequence[Part]) -> str | None:
    if len(parts) > MAX_MODULES:
        return f"an FGAModel takes {MAX_MODULES} FGAModules; merge some"
    if sum(len(part.packed) for part in parts) > MAX_PACKED_MODULES:
        limit = f"{MAX_PACKED_MODULES:,} bytes of text and tests, compressed"
        return f"the FGAModules of one FGAModel may have {limit}; shorten some"
    return None
