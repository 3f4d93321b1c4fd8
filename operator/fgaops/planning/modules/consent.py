"""What an FGAModel lets each namespace define and extend."""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import Self

import orjson

from fgaops.language.source import Mistake
from fgaops.planning.delegation import Scope
from fgaops.planning.modules.parts import Part
from fgaops.resources.conditions import Reason, State, wrong
from fgaops.resources.names import Ref
from fgaops.resources.resource import Resource


@dataclass(frozen=True)
class Consent:
    entries: tuple[tuple[str, Scope, Scope], ...] = ()
    """Each a namespace, the types that it may define, and those that it may extend."""

    @classmethod
    def of(cls, model: Resource | None) -> Self:
        """Read raw, so that no fault elsewhere in the spec withdraws it."""
        spec = orjson.loads(model.spec_json) if model and not model.deleting else {}
        entries = (
            (e["namespace"], Scope(tuple(e.get("types", ()))), Scope(tuple(e.get("extend", ()))))
            for e in spec.get("allowedModules") or ()
        )
        return cls(tuple(entries))

    @property
    def namespaces(self) -> set[str]:
        return {namespace for namespace, _, _ in self.entries}

    def allows(self, namespace: str, type_name: str, *, extends: bool) -> bool:
        scopes = (e[2] if extends else e[1] for e in self.entries if e[0] == namespace)
        return any(scope.covers(type_name) for scope in scopes)

    def types_of(self, namespace: str) -> Scope:
        return Scope(tuple(p for e in self.entries if e[0] == namespace for p in e[1].patterns))

    def allows_anyone(self, type_name: str, *, extends: bool) -> bool:
        return any(self.allows(one, type_name, extends=extends) for one in self.namespaces)

    def without(self, namespaces: Set[str]) -> "Consent":
        return Consent(tuple(entry for entry in self.entries if entry[0] not in namespaces))

    def covers(self, part: Part) -> bool:
        return part.ref.namespace in self.namespaces and not any(self.breaches(part))

    def breaches(self, part: Part) -> Iterator[Mistake]:
        for declared in part.file.types:
            if not self.allows(part.ref.namespace, declared.name, extends=declared.extends):
                verb = "extend" if declared.extends else "define"
                yield declared.place.mistake(
                    f"namespace {part.ref.namespace} may not {verb} the type '{declared.name}';"
                    " the FGAModel's owner can allow that in spec.allowedModules"
                )


def stranger(namespace: str, model: Ref) -> State:
    """The same words whether or not the FGAModel exists."""
    message = f"no FGAModel {model} lists namespace {namespace} in spec.allowedModules"
    return wrong(Reason.MODULE_NOT_ALLOWED, message)
