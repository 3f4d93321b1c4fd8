"""Picks the one model that a command is about."""

from collections.abc import Sequence
from pathlib import Path

from fgaops.cli.connections import Flags
from fgaops.cli.files import beside, read_source
from fgaops.cli.manifests import read_manifests
from fgaops.cli.output import CommandError
from fgaops.cli.session import Session, in_session
from fgaops.cli.validation.run import validate_manifests
from fgaops.language.model import Model
from fgaops.language.modelfiles import compile_file
from fgaops.language.source import SourceError
from fgaops.planning.candidate import compile_spec, files_of
from fgaops.planning.modules.composer import Composer
from fgaops.planning.modules.parts import recorded
from fgaops.planning.modules.proposals import Proposals
from fgaops.resources.conditions import listed
from fgaops.resources.discovery import matches
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource
from fgaops.resources.selectors import Selector


def choose(models: Sequence[Resource], name: str | None, selector: str, where: str) -> Resource:
    parsed = Selector.parse(selector)
    found = [m for m in models if name in (None, m.ref.name) and matches(parsed, m)]
    if len(found) == 1:
        return found[0]
    names = listed((model.ref for model in found or models), len(found or models), 10, ", ")
    if found:
        raise CommandError(f"{len(found)} FGAModels match; name one: {names}")
    wanted = "".join(f" {part}" for part in (name, selector and f"with {selector}") if part)
    raise CommandError(
        f"no FGAModel{wanted} in {where}" + (f"; there is {names}" if models else "")
    )


def model_from_files(paths: Sequence[str], name: str | None) -> Model:
    path = Path(paths[0])
    if len(paths) == 1 and path.suffix.lower() in (".fga", ".openfga", ".mod", ".json"):
        source = read_source(path)
        if '"apiVersion"' not in source.text:
            return compile_file(source, beside(path)).model
    manifests = read_manifests(paths, "default")
    validation, models = validate_manifests(manifests), manifests.of_kind(Kind.MODEL)
    if validation.mistakes and not validation.models:
        raise SourceError(validation.mistakes)
    chosen = choose(models, name, "", "the input")
    if chosen.ref not in validation.models:
        raise CommandError(f"{chosen} cannot be compiled; fgaops validate says why")
    return validation.models[chosen.ref]


def model_from_cluster(flags: Flags, name: str | None) -> Model:
    compiled: list[Model] = []

    async def fetch(session: Session) -> None:
        chosen = choose(await session.load(Kind.MODEL, session.namespace), name, "", session.where)
        await session.load_sources(chosen)
        spec = chosen.spec(ModelSpec)
        files, parts = files_of(session.cache, chosen, spec), recorded(chosen.status)
        composer = Composer(spec, files, Proposals(parts), None)
        found = composer.compile([*parts.values()]) if parts else compile_spec(spec, files)
        compiled.append(found.model)

    in_session(flags, fetch)
    return compiled[0]
