"""The checks on an FGAModel."""

from functools import partial

from fgaops.cli.objectmeta import faults_in
from fgaops.cli.validation.findings import Findings
from fgaops.language.advice import CONSEQUENCE, slow_shapes
from fgaops.language.documents import Path
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.semantics import check_semantics
from fgaops.language.source import SourceError
from fgaops.language.tuples import Declaration
from fgaops.planning.candidate import compile_spec, excess_of_tests, unknown_blocks
from fgaops.planning.published import is_orphan, published
from fgaops.resources.labels import LABEL_RULES
from fgaops.resources.model import ModelSpec, Publish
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
        if fault := unknown_blocks(spec, model):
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
    model = None
    try:
        compiled = compile_spec(spec, holder.data if holder else {})
        if not (found := check_semantics(compiled)):
            model = compiled.model
            shapes = (
                (path, f"{text}. It is a shape that {CONSEQUENCE}")
                for path, text in slow_shapes(model)
            )
            found = [compiled.place(*path).mistake(text) for path, text in shapes]
    except SourceError as error:
        found = list(error.mistakes)
    for each in found:
        if holder:
            findings.report_in_file(holder, each, is_warning=bool(model))
        else:
            findings.report_inside(
                resource, _path_of(spec, each.file), each, is_warning=bool(model)
            )
    return model


def _path_of(spec: ModelSpec, file: str) -> Path:
    for index, module in enumerate(spec.modules or ()):
        if module.file == file:
            return ["spec", "modules", index, "dsl"]
    return file.split(".")


def _check_fixtures(findings: Findings, resource: Resource, spec: ModelSpec, model: Model) -> None:
    own = [(("tests", index, "tuples"), test.tuples) for index, test in enumerate(spec.tests)]
    for path, entries in (*own, (("testTuples",), spec.test_tuples)):
        fixtures = Declaration.of(map(row_of, entries))
        for position, row, cause in fixtures.malformed + fixtures.faults(partial(misfit, model)):
            findings.report(resource, ["spec", *path, position], f"{row.key}: {cause}")
