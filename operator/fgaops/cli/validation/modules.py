"""The checks on an FGAModule, alone and as a part of its FGAModel."""

import re

from fgaops.cli.validation.findings import Findings
from fgaops.language.compiler import Compiled
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.planning.candidate import Files
from fgaops.planning.modules.admission import admit
from fgaops.planning.modules.composer import Composer
from fgaops.planning.modules.consent import Consent
from fgaops.planning.modules.parts import file_of
from fgaops.planning.modules.proposals import Proposals, excess_of, mistakes_in, part_of
from fgaops.resources.model import ModelSpec
from fgaops.resources.module import ModuleSpec
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

_NO_TYPE = re.compile(r"the type '(.+)' is not defined|no module defines the type '(.+)'")
_NO_RELATION = re.compile(r"'(\S+)' has no relation")
_NO_OTHER_NAME = re.compile(r"the condition '.+' is not defined|no type that '.+' allows")


def check_module(findings: Findings, resource: Resource) -> None:
    assert resource.model
    spec, model = resource.spec(ModuleSpec), findings.cache.get(Kind.MODEL, resource.model)
    consent, ref = Consent.of(model), spec.config_map_ref
    if model is None:
        findings.cannot_check(f"{resource}: its FGAModel {resource.model} is not in the input")
    elif resource.ref.namespace not in consent.namespaces:
        message = f"{model} does not list namespace {resource.ref.namespace} in spec.allowedModules"
        findings.report(resource, ["spec", "modelRef"], message)
        model = None
    holder = findings.config_map(resource, ref) if ref else None
    if ref and holder is None:
        return
    try:
        content = holder.data[ref.key] if holder and ref else spec.dsl or ""
        part = part_of(resource, spec, Source.of(file_of(resource.ref), content))
        if excess := excess_of(part, spec):
            findings.report(resource, ["spec"], excess)
            return
        mistakes = [*mistakes_in(part), *(consent.breaches(part) if model else ())]
    except SourceError as error:
        mistakes = list(error.mistakes)
    for mistake in mistakes:
        report_in_module(findings, resource, mistake)
    if model and not mistakes:
        findings.parts[resource] = part


def report_in_module(
    findings: Findings, resource: Resource, mistake: Mistake, *, is_warning: bool = False
) -> None:
    ref = resource.spec(ModuleSpec).config_map_ref
    if ref and (holder := findings.config_map(resource, ref)):
        moved = Mistake(ref.key, mistake.line, mistake.column, mistake.message, mistake.excerpt)
        findings.report_in_file(holder, moved, is_warning=is_warning)
    else:
        findings.report_inside(resource, ["spec", "dsl"], mistake, is_warning=is_warning)


def compile_with_modules(
    findings: Findings, resource: Resource, spec: ModelSpec, files: Files
) -> tuple[Compiled | None, list[Mistake]]:
    """The model with the FGAModules that compile, and the mistakes of the others."""
    modules = sorted(findings.cache.modules_of(resource.ref), key=lambda module: module.ref)
    parts = {m.ref: findings.parts[m] for m in modules if m in findings.parts}
    composer = Composer(spec, files, Proposals({}, dict(parts)), None)
    admission = admit(composer.proposals, parts, composer.objection_to)
    # A namespace with no sound module here may have some in the cluster.
    elsewhere = Consent.of(resource).without({ref.namespace for ref in parts})
    mistakes = [m for refusal in admission.refused.values() for m in refusal.objection.mistakes]
    for module in modules:
        refusal = admission.refused.get(module.ref)
        if refusal and not refusal.objection.mistakes and refusal.objection != admission.baseline:
            findings.report(module, ["spec"], refusal.objection.message)
    compiled = None
    try:
        compiled = composer.compile(composer.proposals.applied(admission.admitted))
        findings.elsewhere[compiled.model] = Consent.of(resource).without(
            {ref.namespace for ref in parts} - {ref.namespace for ref in admission.refused}
        )
    except SourceError as error:
        mistakes += error.mistakes
    sure = [mistake for mistake in mistakes if not _may_come(mistake.message, elsewhere)]
    if elsewhere.entries:
        names = ", ".join(sorted(elsewhere.namespaces))
        findings.cannot_check(f"{resource}: what the FGAModules of namespace {names} define")
    return compiled, sure


def _may_come(message: str, elsewhere: Consent) -> bool:
    if found := _NO_TYPE.search(message):
        return elsewhere.allows_anyone(found[1] or found[2], extends=False)
    if found := _NO_RELATION.search(message):
        return elsewhere.allows_anyone(found[1], extends=True)
    return bool(elsewhere.entries and _NO_OTHER_NAME.search(message))
