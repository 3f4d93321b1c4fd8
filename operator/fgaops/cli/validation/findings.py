"""What has been found in a set of manifests, each thing at its place in the file."""

from collections.abc import Hashable

from fgaops.cli.manifests import Manifests
from fgaops.cluster.cache import Cache
from fgaops.language.documents import Path
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.source import Mistake
from fgaops.language.tuples import Condition, Key
from fgaops.planning.modules.consent import Consent
from fgaops.planning.modules.parts import Part
from fgaops.resources import labels
from fgaops.resources.names import WATCH_LABEL, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.schema import KeyRef

_ONLY_A_SERVER = "what only a server can: CEL in conditions, tests, its limits, stranded tuples"


class Findings:
    def __init__(self, manifests: Manifests) -> None:
        self.count = manifests.count
        self.cache = Cache()
        self.models: dict[Ref, Model] = {}
        """Those without a mistake."""
        self.parts: dict[Resource, Part] = {}
        """The FGAModules that are sound by themselves."""
        self.elsewhere: dict[Model, Consent] = {}
        """What FGAModules that are not in the input may add to a model."""
        self.notes: list[str] = []
        self.warnings: list[Mistake] = []
        self._written = manifests.resources
        self._mistakes = set(manifests.mistakes)
        self._unchecked: dict[str, None] = {}
        self._taken: dict[Hashable, Resource] = {}
        for resource in manifests.resources:
            self.cache.put(resource)

    @property
    def mistakes(self) -> list[Mistake]:
        return sorted(self._mistakes, key=lambda m: (m.file, m.line, m.column, m.message))

    @property
    def unchecked(self) -> list[str]:
        return [*self._unchecked, _ONLY_A_SERVER]

    def cannot_check(self, what: str) -> None:
        self._unchecked[what] = None

    def may_come(self, model: Model, target: str, relation: str) -> bool:
        type_name, consent = target.partition(":")[0], self.elsewhere.get(model, Consent())
        is_missing = relation not in model.types.get(type_name, ())
        return is_missing and consent.allows_anyone(type_name, extends=type_name in model.types)

    def misfit(self, model: Model, key: Key, condition: Condition | None) -> str | None:
        is_unknown = model in self.elsewhere and self.may_come(model, key.object, key.relation)
        return None if is_unknown else misfit(model, key, condition)

    def report(self, resource: Resource, path: Path, message: str) -> None:
        self._mistakes.add(self._written[resource].mistake(path, message))

    def report_inside(
        self, resource: Resource, path: Path, mistake: Mistake, *, is_warning: bool = False
    ) -> None:
        """A mistake in the text that stands at `path`."""
        enter = self.warnings.append if is_warning else self._mistakes.add
        enter(self._written[resource].relocate(path, mistake))

    def report_in_file(
        self, config_map: Resource, mistake: Mistake, *, is_warning: bool = False
    ) -> None:
        key = mistake.file.split("/")[-1]
        section = "data" if isinstance(config_map.data.get(key), str) else "binaryData"
        self.report_inside(config_map, [section, key], mistake, is_warning=is_warning)

    def require_rules(
        self, resource: Resource, field: str, pairs: labels.Pairs, rules: tuple[labels.Rule, ...]
    ) -> None:
        written = self._written[resource]
        for key, message in labels.violations(pairs, rules):
            path = [*field.split("."), key]
            self._mistakes.add(written.mistake_at_key(path, f"{field}: {message}"))

    def require_unique(self, resource: Resource, field: str, value: Hashable, phrase: str) -> None:
        first, path = self._taken.setdefault((field, value), resource), field.split(".")
        if first is not resource:
            place = self._written[first].mistake(path, "")
            self.report(resource, path, f"{first} ({place.file}:{place.line}) {phrase}")

    def config_map(self, resource: Resource, ref: KeyRef) -> Resource | None:
        """The one that `ref` names, if the input holds it and it has the key."""
        holder = self.cache.get(Kind.CONFIG_MAP, Ref(resource.ref.namespace, ref.name))
        if holder is None:
            self.cannot_check(f"{resource}: its ConfigMap {ref.name} is not in the input")
            return None
        if not holder.is_readable:
            message = f'{resource} can read this only with the label {WATCH_LABEL}: "true"'
            self.report(holder, ["metadata", "name"], message)
        if ref.key not in holder.data:
            self.report(resource, ["spec", "configMapRef", "key"], f"{holder} has no such key")
            return None
        return holder
