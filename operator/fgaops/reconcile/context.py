"""What the workers of all stores share."""

from dataclasses import dataclass

from fgaops.cluster.cache import Cache
from fgaops.cluster.events import Events
from fgaops.cluster.objects import Objects
from fgaops.openfga.pool import Pool
from fgaops.reconcile.store.registry import Registry
from fgaops.reconcile.store.servers import Servers


@dataclass(frozen=True)
class Tuning:
    check_interval: float
    drift_interval: float
    verify_interval: float
    move_window: float
    stall_after: float
    scan_limit: int


@dataclass(frozen=True)
class Context:
    tuning: Tuning
    servers: Servers
    cache: Cache
    objects: Objects
    events: Events
    pool: Pool
    registry: Registry
