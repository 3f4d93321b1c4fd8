"""What a store's models and tuples can count on during one pass."""

from dataclasses import dataclass
from typing import Self

from fgaops.openfga.store import Store
from fgaops.resources.conditions import Reason, State, waiting, wrong
from fgaops.resources.names import REQUESTED_AT, Ref
from fgaops.resources.resource import Resource

_PASSING = (
    Reason.SERVER_UNAVAILABLE,
    Reason.KUBERNETES_ERROR,
    Reason.SUSPENDED,
    Reason.PROGRESSING,
)
_NO_CREDENTIALS = (Reason.SECRET_UNUSABLE, Reason.UNAUTHORIZED)
_NO_STORE = (
    Reason.STORE_NOT_FOUND,
    Reason.SERVER_NOT_ALLOWED,
    Reason.SERVER_NOT_CONFIGURED,
    Reason.STORE_ALREADY_BOUND,
    Reason.STORE_NOT_ALLOWED,
    Reason.STORE_MISSING,
    Reason.INVALID_SPEC,
    Reason.UNKNOWN_FIELD,
)


@dataclass(frozen=True)
class Binding:
    store: Store | None = None
    problem: State | None = None
    """What dependants report. If there is a store all the same, it takes only revocations."""
    cause: Reason | None = None
    version: tuple[object, ...] = ()
    is_observed: bool = False
    lets_go: bool = False
    """The FGAStore is being deleted, and leaves the store as it is, with every tuple."""
    inherits: str | None = None
    """The ID of a store that it will bind as soon as another FGAStore has gone."""

    @classmethod
    def open(cls, resource: Resource, store: Store) -> Self:
        return cls(store, version=_version(resource))

    @classmethod
    def closed(cls, resource: Resource, cause: Reason, store: Store | None = None) -> Self:
        # Only the reason is passed on: a delegate may not see the server's address.
        why = (
            "is being deleted" if cause is Reason.WAITING_FOR_TUPLES else f"is not ready ({cause})"
        )
        problem = waiting(Reason.STORE_NOT_READY, f"{resource} {why}")
        return cls(store, problem, cause, _version(resource))

    @classmethod
    def absent(cls, ref: Ref) -> Self:
        problem = wrong(Reason.STORE_NOT_FOUND, f"FGAStore {ref} does not exist")
        return cls(None, problem, Reason.STORE_NOT_FOUND)

    def is_of(self, resource: Resource | None) -> bool:
        """False if the FGAStore has been edited since, as it may be while a call is slow."""
        return not self.version or (resource is not None and self.version == _version(resource))

    @property
    def usable(self) -> Store | None:
        return None if self.problem else self.store

    @property
    def leaves_settled_alone(self) -> bool:
        """What was written is still live, so an outage need not patch every resource twice."""
        return self.cause in (*_PASSING, *_NO_CREDENTIALS)

    @property
    def needs_a_person(self) -> bool:
        return self.cause in (*_NO_CREDENTIALS, *_NO_STORE)


def _version(resource: Resource) -> tuple[object, ...]:
    return resource.uid, resource.generation, resource.annotations.get(REQUESTED_AT)
