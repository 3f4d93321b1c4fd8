"""Checks manifests against the operator's rules, and against each other."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial

from fgaops.cli.manifests import Manifests
from fgaops.cluster.cache import Cache
from fgaops.language.documents import Path
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.semantics import check_semantics
from fgaops.language.source import Mistake, Source, SourceError
from fgaops.language.tuplefiles import read_tuple_file
from fgaops.language.tuples import Declaration, Fault, Key, Tuples
from fgaops.reconcile.model.source import Files, compile_spec
from fgaops.reconcile.tuples.intent import Intent, declared_intent
from fgaops.reconcile.tuples.judge import exclusive_faults
from fgaops.reconcile.tuples.scope import NOTHING, delegated_scopes
from fgaops.resources import labels
from fgaops.resources.conditions import NotReadyError
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import WATCH_LABEL, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.schema import KeyRef, row_of
from fgaops.resources.store import StoreSpec
from fgaops.resources.tuples import TupleSpec


class Validation:
    def __init__(self, manifests: Manifests) -> None:
        self.count = manifests.count
        self.models: dict[Ref, Model] = {}
        self._written = manifests.resources
        self._mistakes = list(manifests.mistakes)
        self._unchecked: list[str] = []
        self._cache = Cache()
        self._taken: dict[Hashable, Resource] = {}
        self._declarers: dict[Ref, dict[Key, tuple[Resource, Tuples]]] = defaultdict(dict)
        for resource in self._written:
            self._check_object(resource)
        for resource in manifests.of_kind(Kind.STORE):
            self._check_store(resource)
        for resource in manifests.of_kind(Kind.MODEL):
            self._check_model(resource)
        for resource in manifests.of_kind(Kind.TUPLE):
            self._check_tuples(resource)

    @property
    def mistakes(self) -> list[Mistake]:
        return sorted(set(self._mistakes), key=lambda m: (m.file, m.line, m.column, m.message))

    @property
    def unchecked(self) -> list[str]:
        always = (
            "what only a server can: CEL in conditions, spec.tests, its limits, stranded tuples"
        )
        return [*dict.fromkeys(self._unchecked), always]

    def _report(self, resource: Resource, path: Path, message: str) -> None:
        self._mistakes.append(self._written[resource].mistake(path, message))

    def _take(self, resource: Resource, what: Hashable, path: Path, phrase: str) -> None:
        first = self._taken.setdefault(what, resource)
        if first is not resource:
            place = self._written[first].mistake(path, "")
            self._report(resource, path, f"{first} ({place.file}:{place.line}) {phrase}")

    def _check_object(self, resource: Resource) -> None:
        self._cache.put(resource)
        if resource.kind.is_ours:
            self._take(
                resource, (resource.kind, resource.ref), ["metadata", "name"], "has this name"
            )
            self._check_rules(
                resource, ["metadata", "labels"], resource.labels, labels.OBJECT_LABEL_RULES
            )
            self._check_rules(
                resource, ["spec", "metadata"], resource.metadata, labels.METADATA_RULES
            )

    def _check_rules(
        self,
        resource: Resource,
        path: list[str],
        pairs: labels.Pairs,
        rules: tuple[labels.Rule, ...],
    ) -> None:
        for key, message in labels.violations(pairs, rules):
            text = f"{'.'.join(path)}: {message}"
            self._mistakes.append(self._written[resource].mistake_at_key([*path, key], text))

    def _check_store(self, resource: Resource) -> None:
        spec = resource.spec(StoreSpec)
        store = spec.store_id or (spec.server and spec.server.url, spec.store_name(resource.ref))
        self._take(resource, ("binds", store), ["spec"], "binds the same store")

    def _check_model(self, resource: Resource) -> None:
        spec = resource.spec(ModelSpec)
        self._check_rules(resource, ["spec", "labels"], spec.labels, labels.LABEL_RULES)
        if spec.publish:
            target = Ref(resource.ref.namespace, spec.publish.config_map_name)
            path = ["spec", "publish", "configMapName"]
            self._take(resource, ("publishes", target), path, "publishes to this ConfigMap")
        holder = self._config_map(resource, spec.config_map_ref)
        if spec.config_map_ref and holder is None:
            return
        files: Files = holder.data if holder else {}
        try:
            compiled = compile_spec(spec, files)
            mistakes: Iterable[Mistake] = check_semantics(compiled)
        except SourceError as error:
            mistakes = error.mistakes
        for mistake in mistakes:
            self._relocate(holder or resource, mistake, _model_path(spec, mistake.file))
        if not mistakes:
            self.models[resource.ref] = compiled.model
            self._check_fixtures(resource, spec, compiled.model)

    def _check_fixtures(self, resource: Resource, spec: ModelSpec, model: Model) -> None:
        lists = [(("tests", index, "tuples"), test.tuples) for index, test in enumerate(spec.tests)]
        for path, entries in (*lists, (("testTuples",), spec.test_tuples)):
            declaration = Declaration.of(map(row_of, entries))
            for fault in declaration.malformed + declaration.faults(partial(misfit, model)):
                self._report(
                    resource, ["spec", *path, fault.position], f"{fault.row.key}: {fault.cause}"
                )

    def _config_map(self, resource: Resource, ref: KeyRef | None) -> Resource | None:
        if ref is None:
            return None
        holder = self._cache.get(Kind.CONFIG_MAP, Ref(resource.ref.namespace, ref.name))
        if holder is None:
            self._unchecked.append(f"{resource}: its ConfigMap {ref.name} is not in the input")
        elif ref.key not in holder.data:
            self._report(resource, ["spec", "configMapRef", "key"], f"{holder} has no such key")
        else:
            if not holder.is_readable:
                message = f'{resource} can read this only with the label {WATCH_LABEL}: "true"'
                self._report(holder, ["metadata", "name"], message)
            return holder
        return None

    def _relocate(self, resource: Resource, mistake: Mistake, path: Path) -> None:
        if resource.kind is Kind.CONFIG_MAP:
            key = mistake.file.split("/")[-1]
            path = ["data" if isinstance(resource.data.get(key), str) else "binaryData", key]
        self._mistakes.append(self._written[resource].relocate(path, mistake))

    def _check_tuples(self, resource: Resource) -> None:
        spec = resource.spec(TupleSpec)
        holder = self._config_map(resource, ref := spec.config_map_ref)
        if ref and holder is None:
            return
        try:
            if ref and holder:
                rows = read_tuple_file(Source.of(ref.key, holder.data[ref.key]))
            else:
                rows = spec.inline_rows()
            intent = declared_intent(resource, spec, rows)
        except SourceError as error:
            for mistake in error.mistakes:
                self._relocate(holder or resource, mistake, ())
            return
        except NotReadyError as error:
            self._report(resource, ["spec"], str(error))
            return
        # A suspended resource writes nothing, so it may keep tuples that no longer fit.
        models = [] if spec.suspend else self._models_for(resource, spec)
        by_model = (exclusive_faults(intent, model) for model in models)
        for index, cause in min(by_model, key=len, default=exclusive_faults(intent, None)):
            self._report(resource, ["spec", "exclusive", index], cause)
        for fault in self._faults(resource, intent, models):
            message = f"{fault.row.key}: {fault.cause}"
            if holder:
                self._relocate(holder, Mistake(intent.origin, fault.row.line, 1, message), ())
            else:
                self._report(
                    resource,
                    ["spec", *(["user"] if spec.user else ["tuples", fault.position])],
                    message,
                )

    def _models_for(self, resource: Resource, spec: TupleSpec) -> list[Model]:
        """Of several, the one that was written last counts, which only the cluster knows."""
        candidates = self._cache.in_store(Kind.MODEL, resource.store_ref)
        if spec.model_ref:
            named = self._cache.get(
                Kind.MODEL, Ref(resource.store_ref.namespace, spec.model_ref.name)
            )
            if named and named not in candidates:
                self._report(resource, ["spec", "modelRef"], f"{named} belongs to another store")
            candidates = [named] if named in candidates and named else []
        if not candidates:
            self._unchecked.append(
                f"tuples of FGAStore {resource.store_ref}: their model is not in the input"
            )
        models = [self.models[model.ref] for model in candidates if model.ref in self.models]
        return models if len(models) == len(candidates) else []

    def _faults(self, resource: Resource, intent: Intent, models: list[Model]) -> Iterator[Fault]:
        declaration, store = intent.declaration, self._cache.get(Kind.STORE, resource.store_ref)
        yield from declaration.malformed
        yield from min(
            (declaration.faults(partial(misfit, m)) for m in models), key=len, default=()
        )
        if store and store.ref.namespace != resource.ref.namespace:
            scope = delegated_scopes(store).get(resource.ref.namespace, NOTHING)
            cause = f"{store} does not delegate this object to namespace {resource.ref.namespace}"
            yield from declaration.faults(
                lambda key, _: None if scope.covers(key.object) else cause
            )
        declarers, own = self._declarers[resource.store_ref], (resource, declaration.tuples)

        def conflict(key: Key, condition: object) -> str | None:
            rival, tuples = declarers.setdefault(key, own)
            return (
                None if tuples[key] == condition else f"{rival} declares it with another condition"
            )

        yield from declaration.faults(conflict)


def _model_path(spec: ModelSpec, file: str) -> Path:
    for index, module in enumerate(spec.modules or ()):
        if module.file == file:
            return ["spec", "modules", index, "dsl"]
    return file.split(".")
