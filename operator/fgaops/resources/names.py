"""Public names, and names derived from users' names."""

import hashlib
from enum import Enum
from typing import NamedTuple

GROUP = "fgaops.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

FIELD_MANAGER = "fgaops"
FINALIZER = f"{GROUP}/finalizer"
WATCH_LABEL = f"{GROUP}/watch"
MODEL_LABEL = f"{GROUP}/model"
REQUESTED_AT = f"{GROUP}/requestedAt"
APPROVE_REVOCATIONS = f"{GROUP}/approveRevocations"
MIRRORED_LABELS = f"{GROUP}/mirrored-labels"
PUBLISHED_DIGEST = f"{GROUP}/published"


class Kind(Enum):
    STORE = "FGAStore"
    MODEL = "FGAModel"
    TUPLE = "FGATuple"
    MODULE = "FGAModule"
    REVISION = "FGAModelRevision"
    CONFIG_MAP = "ConfigMap"
    SECRET = "Secret"
    EVENT = "Event"
    LEASE = "Lease"

    def __str__(self) -> str:
        return self.value

    @property
    def plural(self) -> str:
        return f"{self.value.lower()}s"

    @property
    def is_ours(self) -> bool:
        return self.value.startswith("FGA")

    @property
    def is_optional(self) -> bool:
        """An install may lack its CRD, or the right to read it."""
        return self is Kind.MODULE

    @property
    def api_version(self) -> str:
        if self.is_ours:
            return API_VERSION
        return "coordination.k8s.io/v1" if self is Kind.LEASE else "v1"

    @property
    def consent_selector(self) -> str:
        """Secrets and ConfigMaps are read only if their owner labelled them for us."""
        return "" if self.is_ours else f"{WATCH_LABEL}=true"


RECONCILED_KINDS = (Kind.STORE, Kind.MODEL, Kind.TUPLE)
"""Those that belong to a store."""
DECLARED_KINDS = (*RECONCILED_KINDS, Kind.MODULE)


class Ref(NamedTuple):
    namespace: str
    name: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"


def shortened(name: str, limit: int) -> str:
    """`name` if it fits; otherwise its start and a hash, so that long names stay distinct."""
    if len(name) <= limit:
        return name
    suffix = hashlib.sha256(name.encode()).hexdigest()[:16]
    return f"{name[: limit - len(suffix) - 1].rstrip('.-')}-{suffix}"
