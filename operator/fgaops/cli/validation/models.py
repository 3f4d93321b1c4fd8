"""The checks on an FGAModel."""

from functools import partial

from fgaops.cli.objectmeta import faults_in
from fgaops.cli.validation.findings import Findings
from fgaops.cli.validation.modules import compile_with_modules, report_in_module
from fgaops.language.advice import CONSEQUENCE, slow_shapes
from fgaops.language.compiler import Compiled
from fgaops.language.documents import Path
from fgaops.language.model import Model
from fgaops.language.semantics import check_semantics
from fgaops.language.source import Mistake, SourceError
from fgaops.language.tuples import Declaration
from fgaops.planning.candidate import Files, compile_spec, excess_of_tests, unknown_blocks
from fgaops.planning.modules.parts import file_of
from fgaops.planning.published import is_orphan, published
from fgaops.resources.labels import LABEL_RULES
from fgaops.resources.model import ModelSpec, Publish
from fgaops.resources.module import ModuleSpec
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.schema import row_of


def check_model(findings: Findings, resource: Resource) -> None:
    spec = resource.spec(ModelSpec)
    findings.require_rules(resource, "spec.labels", spec.labels, LABEL_RULES)
    if spec.publish:
        _check_published(findings, resource, spec.publish)
    if excess := excess_of_tests(spec):
        findings.report(resource, ["spec", "tests"], excess)
    if model := _compile(findings, resource, spec):
        findings.models[resource.ref] = model
        _check_fixtures(findings, resource, spec, model)
        for module in findings.cache.modules_of(resource.ref):
            if (part := findings.parts.get(module)) and _has(model, part.relations):
                _check_fixtures(findings, module, module.spec(ModuleSpec), model)
        is_whole = not any(findings.may_come(model, *name.split("#")) for name in spec.blocks)
        if is_whole and (fault := unknown_blocks(spec, model)):
            findings.report(resource, ["spec", "blocks"], fault.message.partition(": ")[2])


def _check_published(findings: Findings, resource: Resource, publish: Publish) -> None:
    target, path = Ref(resource.ref.namespace, publish.config_map_name), ["spec", "publish"]
    findings.require_unique(resource, "spec.publish", target, "publishes to this ConfigMap")
    for place, message in faults_in(published(resource, publish, {})["metadata"]):
        findings.report(resource, [*path, *place], f"the published ConfigMap: {message}")
    other = findings.cache.get(Kind.CONFIG_MAP, target)
    # kustomize applies no stand-in.
    if other and not (is_orphan(other) or "config.kubernetes.io/local-config" in other.annotations):
        message = f"{other} is in the input too, and the operator writes only its own; name another"
        findings.report(resource, [*path, "configMapName"], message)


def _compile(findings: Findings, resource: Resource, spec: ModelSpec) -> Model | None:
    holder = findings.config_map(resource, spec.config_map_ref) if spec.config_map_ref else None
    if spec.config_map_ref and not holder:
        return None
    files, modules = holder.data if holder else {}, {file_of(m.ref): m for m in findings.parts}
    if spec.allowed_modules:
        compiled, mistakes = compile_with_modules(findings, resource, spec, files)
    else:
        compiled, mistakes = _compile_alone(spec, files)
    warnings = [
        compiled.place(*path).mistake(f"{text}. It is a shape that {CONSEQUENCE}")
        for path, text in (slow_shapes(compiled.model) if compiled else ())
        if compiled
    ]
    for each in (*mistakes, *warnings):
        is_warning = each in warnings
        if module := modules.get(each.file):
            report_in_module(findings, module, each, is_warning=is_warning)
        elif holder:
            findings.report_in_file(holder, each, is_warning=is_warning)
        else:
            findings.report_inside(resource, _path_of(spec, each.file), each, is_warning=is_warning)
    return compiled.model if compiled else None


def _compile_alone(spec: ModelSpec, files: Files) -> tuple[Compiled | None, list[Mistake]]:
    try:
        compiled = compile_spec(spec, files)
    except SourceError as error:
        return None, list(error.mistakes)
    mistakes = check_semantics(compiled)
    return None if mistakes else compiled, mistakes


def _path_of(spec: ModelSpec, file: str) -> Path:
    for index, module in enumerate(spec.modules or ()):
        if module.file == file:
            return ["spec", "modules", index, "dsl"]
    return file.split(".")


def _has(model: Model, relations: set[tuple[str, str]]) -> bool:
    return all(name in model.types.get(type_name, ()) for type_name, name in relations)


def _check_fixtures(
    findings: Findings, resource: Resource, spec: ModelSpec | ModuleSpec, model: Model
) -> None:
    own = [(("tests", index, "tuples"), test.tuples) for index, test in enumerate(spec.tests)]
    for path, entries in (*own, (("testTuples",), spec.test_tuples)):
        fixtures = Declaration.of(map(row_of, entries))
        misfits = fixtures.faults(partial(findings.misfit, model))
        for position, row, cause in fixtures.malformed + misfits:
            findings.report(resource, ["spec", *path, position], f"{row.key}: {cause}")
