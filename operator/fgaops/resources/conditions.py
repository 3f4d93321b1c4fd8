"""The closed list of reasons, and the kstatus conditions that each state implies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from itertools import islice

from fgaops.language.documents import Json

MAX_MESSAGE_CHARACTERS = 4096


class Reason(StrEnum):
    RECONCILED = "Reconciled"
    PROGRESSING = "Progressing"
    SUSPENDED = "Suspended"
    INVALID_SPEC = "InvalidSpec"
    UNKNOWN_FIELD = "UnknownField"
    INVALID_LABELS = "InvalidLabels"
    INVALID_METADATA = "InvalidMetadata"
    INTERNAL_ERROR = "InternalError"
    KUBERNETES_ERROR = "KubernetesError"

    SERVER_NOT_CONFIGURED = "ServerNotConfigured"
    SERVER_NOT_ALLOWED = "ServerNotAllowed"
    SERVER_UNAVAILABLE = "ServerUnavailable"
    SERVER_REFUSED = "ServerRefused"
    SECRET_UNUSABLE = "SecretUnusable"
    UNAUTHORIZED = "Unauthorized"

    STORE_NOT_FOUND = "StoreNotFound"
    STORE_NOT_READY = "StoreNotReady"
    STORE_MISSING = "StoreMissing"
    STORE_AMBIGUOUS = "StoreAmbiguous"
    STORE_ALREADY_BOUND = "StoreAlreadyBound"
    STORE_NOT_ALLOWED = "StoreNotAllowed"
    DRIFT_UNOBSERVED = "DriftUnobserved"
    REVOCATIONS_HELD = "RevocationsHeld"
    REVOKED_TUPLES_BACK = "RevokedTuplesBack"
    WOULD_CHANGE = "WouldChange"
    WAITING_FOR_TUPLES = "WaitingForTuples"

    SOURCE_NOT_FOUND = "SourceNotFound"
    SOURCE_INVALID = "SourceInvalid"
    MODEL_INVALID = "ModelInvalid"
    TESTS_FAILED = "TestsFailed"
    BREAKING_CHANGE = "BreakingChange"
    MIGRATION_FAILING = "MigrationFailing"
    PUBLISH_CONFLICT = "PublishConflict"
    MODULE_NOT_ALLOWED = "ModuleNotAllowed"
    MODULE_IN_USE = "ModuleInUse"

    MODEL_NOT_READY = "ModelNotReady"
    TUPLE_INVALID = "TupleInvalid"
    TUPLE_CONFLICT = "TupleConflict"
    CONTESTED = "Contested"
    TOO_LARGE = "TooLarge"
    NOT_DELEGATED = "NotDelegated"
    INVENTORY_UNREADABLE = "InventoryUnreadable"


class Phase(Enum):
    READY = auto()
    RECONCILING = auto()
    STALLED = auto()
    SUSPENDED = auto()


@dataclass(frozen=True, slots=True)
class State:
    phase: Phase
    reason: Reason
    message: str
    is_wrong: bool = False
    """It turns Stalled unless something cures it soon."""


class NotReadyError(Exception):
    """Ends a reconcile early with the state to report."""

    def __init__(self, state: State, retry_after: float | None = None) -> None:
        super().__init__(state.message)
        self.state = state
        self.retry_after = retry_after
        """Set where no watch would tell of the cure."""


def ready(message: str) -> State:
    return State(Phase.READY, Reason.RECONCILED, message)


def waiting(reason: Reason, message: str) -> State:
    """Time, or a change to something else, may cure this."""
    return State(Phase.RECONCILING, reason, message)


def wrong(reason: Reason, message: str) -> State:
    """A mistake, unless another resource of the same apply is about to cure it."""
    return State(Phase.RECONCILING, reason, message, is_wrong=True)


def stalled(reason: Reason, message: str) -> State:
    """Only an edit can cure this."""
    return State(Phase.STALLED, reason, message)


def suspended(message: str = "spec.suspend is set; nothing is written to OpenFGA") -> State:
    return State(Phase.SUSPENDED, Reason.SUSPENDED, message)


def conditions_for(state: State, generation: int, previous: Sequence[Json], now: str) -> list[Json]:
    values = {"Ready": "True" if state.phase is Phase.READY else "False"}
    if state.phase in (Phase.RECONCILING, Phase.STALLED):
        values[state.phase.name.title()] = "True"
    since = {(old["type"], old["status"]): old.get("lastTransitionTime") for old in previous}
    return [
        {
            "type": kind,
            "status": value,
            "reason": state.reason.value,
            "message": bounded(state.message),
            "observedGeneration": generation,
            "lastTransitionTime": since.get((kind, value)) or now,
        }
        for kind, value in values.items()
    ]


def ready_condition(status: Json) -> Json:
    return next((c for c in status.get("conditions", ()) if c["type"] == "Ready"), {})


def bounded(text: str, limit: int = MAX_MESSAGE_CHARACTERS) -> str:
    text = text[: limit + 1].encode(errors="replace").decode()  # JSON has no lone surrogates
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listed(items: Iterable[object], total: int, shown: int = 5, separator: str = "; ") -> str:
    text = separator.join(map(str, islice(items, shown)))
    return text if total <= shown else f"{text}{separator}and {total - shown:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
