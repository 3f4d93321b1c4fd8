"""What each FGAModule asks of the model: a new text, or to leave."""

import re
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fgaops.language.source import Mistake, Source, SourceError
from fgaops.planning.modules.consent import Consent, stranger
from fgaops.planning.modules.parts import NEVER_SEEN, Part, Parts
from fgaops.planning.sources import Lookup, holder_of, version_with_sources
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    listed,
    stalled,
    suspended,
    wrong,
)
from fgaops.resources.module import (
    MAX_MODULE_ASSERTIONS,
    MAX_MODULE_CHARACTERS,
    MAX_PACKED_MODULE,
    ModuleSpec,
)
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_OUR_NAMES = "fgaops_"
_HEADER = re.compile(r"^[ \t]*module[ \t]+(\S+)", re.MULTILINE)


class Submission(NamedTuple):
    """An FGAModule with its ConfigMap, at one moment."""

    resource: Resource
    holder: Resource | None
    version: object

    @staticmethod
    def of(cache: Lookup, resource: Resource) -> "Submission":
        named = (cache.get(kind, Ref(resource.ref.namespace, name)) for kind, name in resource.uses)
        return Submission(resource, next(named, None), version_with_sources(cache, resource))

    def get(self, kind: Kind, ref: Ref) -> Resource | None:  # noqa: ARG002
        return self.holder


@dataclass
class Proposals:
    live: dict[Ref, Part]
    changes: dict[Ref, Part | None] = field(default_factory=dict)
    """The oldest FGAModule's first. None is a removal."""
    faults: dict[Ref, State] = field(default_factory=dict)
    """What is wrong with a module whatever the others say."""
    files: dict[Ref, str] = field(default_factory=dict)
    """What each team calls its text."""
    heirs: dict[Ref, Ref] = field(default_factory=dict)
    """For a deleted FGAModule, a new one of its namespace with the same module name."""
    consent: Consent = Consent()  # noqa: RUF009

    def applied(self, refs: Iterable[Ref]) -> list[Part]:
        """What has changed comes last, so that a name defined twice is the newcomer's mistake."""
        changes = {ref: self.changes[ref] for ref in refs}
        kept = (part for ref, part in self.live.items() if ref not in changes)
        return [*kept, *filter(None, changes.values())]

    def names_changed_by(self, ref: Ref) -> set[str]:
        old, new = (p.names if p else set() for p in (self.live.get(ref), self.changes[ref]))
        return old ^ new


def proposals_of(
    live: Parts, submissions: Iterable[Submission], consent: Consent, unseen: Set[Ref]
) -> Proposals:
    """The `unseen` have no submission, but have not been deleted for all that."""
    found, present = Proposals(dict(live), consent=consent), set[Ref]()
    newcomers: dict[tuple[str, str], Ref] = {}
    deleted = set[Ref]()
    for submission in sorted(submissions, key=lambda one: one.resource.age):
        ref = submission.resource.ref
        (deleted if submission.resource.deleting else present).add(ref)
        try:
            if ref in present:
                part = _read(submission, found, newcomers)
                (found.live if part == live.get(ref) else found.changes)[ref] = part
        except NotReadyError as error:
            found.faults[ref] = error.state
    for ref, part in live.items():
        heir = newcomers.get((ref.namespace, part.module_name))
        # One that only the store knew of may not have been applied yet.
        is_known = part.generation != NEVER_SEEN or heir or ref in deleted
        is_gone = is_known and ref not in present and ref not in unseen
        if is_gone or not consent.covers(part):
            found.changes.setdefault(ref, None)
        if is_gone and heir and consent.covers(part):
            found.heirs[ref] = heir
    return found


def module_name_in(text: str) -> str:
    """Even if the rest does not parse."""
    return found[1] if (found := _HEADER.search(text)) else ""


def _read(submission: Submission, found: Proposals, names: dict[tuple[str, str], Ref]) -> Part:
    resource, consent = submission.resource, found.consent
    if resource.model and resource.ref.namespace not in consent.namespaces:
        raise NotReadyError(stranger(resource.ref.namespace, resource.model))
    spec, too_new = resource.read_spec(ModuleSpec)
    if fault := too_new or resource.broken_rule() or (suspended() if spec.suspend else None):
        raise NotReadyError(fault)
    content: str | bytes = spec.dsl or ""
    if ref := spec.config_map_ref:
        content = holder_of(submission, Kind.CONFIG_MAP, resource.ref.namespace, ref).data[ref.key]
    name = found.files[resource.ref] = ref.key if ref else "spec.dsl"
    state = wrong if ref else stalled
    try:
        part = part_of(resource, spec, Source.of(name, content))
        if resource.ref not in found.live:
            names[resource.ref.namespace, module_name_in(part.text)] = resource.ref
        if excess := excess_of(part, spec):
            raise NotReadyError(state(Reason.TOO_LARGE, excess))
        if mistakes := list(mistakes_in(part)):
            raise SourceError(mistakes)
    except SourceError as error:
        raise NotReadyError(state(Reason.MODEL_INVALID, _told(error.mistakes, name))) from None
    if breaches := list(consent.breaches(part)):
        raise NotReadyError(wrong(Reason.MODULE_NOT_ALLOWED, _told(breaches, name)))
    return part


def part_of(resource: Resource, spec: ModuleSpec, source: Source) -> Part:
    fields = {"tests", "test_tuples"}
    tests = spec.model_dump_json(include=fields, by_alias=True, exclude_defaults=True)
    return Part(resource.ref, source.text, tests.encode(), resource.generation)


def excess_of(part: Part, spec: ModuleSpec) -> str | None:
    assertions = sum(test.assertion_count for test in spec.tests)
    for what, count, limit in (
        ("characters", len(part.text), MAX_MODULE_CHARACTERS),
        ("assertions", assertions, MAX_MODULE_ASSERTIONS),
        ("bytes of text and tests, compressed", len(part.packed), MAX_PACKED_MODULE),
    ):
        if count > limit:
            return f"the module has {count:,} {what}, and the limit is {limit:,}; split it"
    return None


def mistakes_in(part: Part) -> Iterator[Mistake]:
    """Raises SourceError on bad syntax."""
    file = part.file
    yield from file.mistakes
    if not file.is_module:
        yield file.header_place.mistake("not a module; start the file with 'module NAME'")
    for relation in (one for declared in file.types for one in declared.relations):
        if relation.name.startswith(_OUR_NAMES):
            yield relation.place.mistake(f"a relation's name may not start with {_OUR_NAMES}")


def _told(mistakes: Sequence[Mistake], file: str) -> str:
    return listed((replace(m, file=file) for m in mistakes), len(mistakes), separator="\n")
