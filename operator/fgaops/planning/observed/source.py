"""What an FGATuple asks for, read from its spec and its ConfigMap."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain

import orjson

from fgaops.language.moments import read_moment
from fgaops.language.source import Source, SourceError
from fgaops.language.tuplefiles import read_tuple_file
from fgaops.language.tuples import Declaration, Fault, Tuples
from fgaops.planning.sources import Lookup, holder_of
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    bounded,
    listed,
    stalled,
    suspended,
    waiting,
    wrong,
)
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource
from fgaops.resources.tuples import MAX_OBJECT_BYTES, MAX_TUPLES, TupleSpec


@dataclass(frozen=True, slots=True)
class TupleSource:
    declaration: Declaration = field(default_factory=Declaration)
    origin: str = ""
    """Where the tuples are written: a field of the spec, or a file's name."""
    exclusive: tuple[tuple[str, str], ...] = ()
    """Pairs of object and relation."""
    model_name: str | None = None
    pause: State | None = None
    """Set while it is suspended or cannot be read."""
    expires_at: float | None = None
    too_new: State | None = None
    """Set while its spec has fields of a later release."""

    @property
    def is_inline(self) -> bool:
        return self.origin in ("spec", "spec.tuples")

    @property
    def is_known(self) -> bool:
        return bool(self.origin)

    def describe(self, faults: Sequence[Fault]) -> str:
        def located(fault: Fault) -> str:
            place = self.origin if self.origin == "spec" else f"{self.origin}[{fault.position}]"
            line = f" (line {fault.row.line})" if fault.row.line else ""
            return f"{place}{line}: {bounded(str(fault.row.key), 400)}: {bounded(fault.cause, 350)}"

        return listed(map(located, faults), len(faults), separator="\n")


NO_SOURCE = TupleSource()
RETAINED = TupleSource(pause=waiting(Reason.PROGRESSING, "leaving its tuples in the store"))
"""Until it has gone, however long that takes, it keeps what it has written."""


def read_source(resource: Resource, cache: Lookup) -> TupleSource:
    try:
        spec, too_new = resource.read_spec(TupleSpec)
    except NotReadyError as error:
        return TupleSource(pause=error.state)
    try:
        source = source_of(resource, spec, _declaration(resource, spec, cache))
    except NotReadyError as error:
        source = TupleSource(pause=error.state)
    if too_new:
        source = replace(source, too_new=too_new)
    if spec.expires_at:  # it holds even while the file cannot be read
        source = replace(source, expires_at=read_moment(spec.expires_at))
    return replace(source, pause=suspended()) if spec.suspend else source


def is_retained(resource: Resource) -> bool:
    # Read raw: no fault elsewhere in the spec may stand in the way of this way out.
    return resource.deleting and orjson.loads(resource.spec_json).get("deletionPolicy") == "Retain"


def source_of_unread(resource: Resource) -> TupleSource:
    """For one that is being deleted, or that may declare nothing."""
    return RETAINED if is_retained(resource) else NO_SOURCE


def _declaration(resource: Resource, spec: TupleSpec, cache: Lookup) -> Declaration:
    if (ref := spec.config_map_ref) is None:
        return Declaration.of(spec.inline_rows())
    content = holder_of(cache, Kind.CONFIG_MAP, resource.ref.namespace, ref).data[ref.key]
    if isinstance(read := _read_file(ref.key, content), State):
        raise NotReadyError(read)
    return read


@lru_cache(maxsize=2)  # for the resources that share a file
def _read_file(name: str, content: str | bytes) -> Declaration | State:
    try:
        return Declaration.of(read_tuple_file(Source.of(name, content)))
    except SourceError as error:
        message = listed(error.mistakes, len(error.mistakes), separator="\n")
        return wrong(Reason.SOURCE_INVALID, message)


def source_of(resource: Resource, spec: TupleSpec, declaration: Declaration) -> TupleSource:
    inline = "spec" if spec.user else "spec.tuples"
    origin = spec.config_map_ref.key if spec.config_map_ref else inline
    if excess := _excess(resource, declaration.tuples):
        state = wrong if spec.config_map_ref else stalled
        raise NotReadyError(state(Reason.TOO_LARGE, f"{excess}; split it into several FGATuples"))
    exclusive = tuple((entry.object, entry.relation) for entry in spec.exclusive)
    return TupleSource(
        declaration, origin, exclusive, spec.model_ref.name if spec.model_ref else None
    )


def _excess(resource: Resource, tuples: Tuples) -> str | None:
    if len(tuples) > MAX_TUPLES:
        return f"{len(tuples):,} tuples are more than the limit of {MAX_TUPLES:,}"
    # While every tuple is being replaced, the inventory holds the old and the new together.
    room = (MAX_OBJECT_BYTES - len(resource.spec_json) - resource.annotation_bytes) // 2
    characters = sum(map(len, chain(*tuples, *filter(None, tuples.values())))) + 5 * len(tuples)
    if characters * 3 < room or len(orjson.dumps(Inventory("", tuples).pack())) < room:
        return None
    return f"the spec and its inventory would pass the limit of {MAX_OBJECT_BYTES:,} bytes"
