"""The checks on an FGATuple."""

import time
from collections.abc import Iterator
from functools import partial

from fgaops.cli.validation.findings import Findings
from fgaops.language.documents import Path
from fgaops.language.model import Model
from fgaops.language.moments import read_moment
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.language.tuplefiles import read_tuple_file
from fgaops.language.tuples import Condition, Declaration, Fault, Key
from fgaops.planning.delegation import NOTHING, delegated_scopes
from fgaops.planning.desired.fit import exclusive_faults
from fgaops.planning.observed.expiry import Expiry, expired_in_words
from fgaops.planning.observed.source import TupleSource, source_of
from fgaops.resources.conditions import NotReadyError
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.tuples import TupleSpec

Declarers = dict[Key, tuple[Resource, Condition | None]]
"""Who first declares each tuple of a store, and how."""


def check_tuples(findings: Findings, resource: Resource, declarers: Declarers) -> None:
    spec = resource.spec(TupleSpec)
    holder = findings.config_map(resource, spec.config_map_ref) if spec.config_map_ref else None
    if (source := _read(findings, resource, spec, holder)) is None:
        return
    # A suspended resource writes nothing, so it may keep tuples that no longer fit.
    models = [] if spec.suspend else _models_for(findings, resource, spec)
    by_model = (
        [
            f
            for f in exclusive_faults(source, m)
            if not findings.may_come(m, *source.exclusive[f[0]])
        ]
        for m in models
    )
    for index, cause in min(by_model, key=len, default=exclusive_faults(source, None)):
        findings.report(resource, ["spec", "exclusive", index], cause)

    declaration = source.declaration
    if expired := _expired(declaration, spec):
        findings.notes.append(f"{resource}: {expired_in_words(expired)}")
        declaration = declaration.without(expired)
    misfits = (declaration.faults(partial(findings.misfit, model)) for model in models)
    for position, row, cause in (
        *declaration.malformed,
        *min(misfits, key=len, default=()),
        *_undelegated(findings, resource, declaration),
        *declaration.faults(partial(_conflict, declarers, resource)),
    ):
        message = f"{row.key}: {cause}"
        if holder:
            findings.report_in_file(holder, Mistake(source.origin, row.line, 1, message))
        else:
            path: Path = ["spec", "user"] if spec.user else ["spec", "tuples", position]
            findings.report(resource, path, message)


def _expired(declaration: Declaration, spec: TupleSpec) -> frozenset[Key]:
    overall = read_moment(spec.expires_at) if spec.expires_at else None
    return Expiry.of(declaration, overall, time.time(), Inventory(), "").expired


def _read(
    findings: Findings, resource: Resource, spec: TupleSpec, holder: Resource | None
) -> TupleSource | None:
    try:
        if (ref := spec.config_map_ref) is None:
            return source_of(resource, spec, Declaration.of(spec.inline_rows()))
        if holder:
            rows = read_tuple_file(Source.of(ref.key, holder.data[ref.key]))
            return source_of(resource, spec, Declaration.of(rows))
    except SourceError as error:
        for mistake in error.mistakes:
            findings.report_in_file(holder or resource, mistake)
    except NotReadyError as error:
        findings.report(resource, ["spec"], str(error))
    return None


def _models_for(findings: Findings, resource: Resource, spec: TupleSpec) -> list[Model]:
    """Of several, the one that was written last counts, which only the cluster knows."""
    store = resource.store_ref
    refs = [model.ref for model in findings.cache.in_store(Kind.MODEL, store)]
    if spec.model_ref:
        named = Ref(store.namespace, spec.model_ref.name)
        refs = [named] if named in refs else []
        if not refs and findings.cache.get(Kind.MODEL, named):
            findings.report(resource, ["spec", "modelRef"], "this FGAModel is of another store")
    if not refs:
        findings.cannot_check(f"tuples of FGAStore {store}: their model is not in the input")
    return [findings.models[ref] for ref in refs] if findings.models.keys() >= {*refs} else []


def _undelegated(findings: Findings, resource: Resource, declared: Declaration) -> Iterator[Fault]:
    store, namespace = findings.cache.get(Kind.STORE, resource.store_ref), resource.ref.namespace
    if store and store.ref.namespace != namespace:
        scope = delegated_scopes(store).get(namespace, NOTHING)
        cause = f"{store} does not delegate this object to namespace {namespace}"
        yield from declared.faults(lambda key, _: None if scope.covers(key.object) else cause)


def _conflict(
    declarers: Declarers, resource: Resource, key: Key, condition: Condition | None
) -> str | None:
    rival, theirs = declarers.setdefault(key, (resource, condition))
    return None if theirs == condition else f"{rival} declares it with another condition"
