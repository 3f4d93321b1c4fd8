"""What the workers of all stores share."""

from dataclasses import dataclass, field

from fgaops.cluster.cache import Cache
from fgaops.cluster.events import Events
from fgaops.cluster.objects import Objects
from fgaops.connections.servers import Servers
from fgaops.network.skew import Skew
from fgaops.openfga.pool import Pool
from fgaops.planning.tuning import Tuning
from fgaops.reconcile.audit import Audit
from fgaops.reconcile.board import Board
from fgaops.reconcile.fairness import Lanes, Quota
from fgaops.reconcile.registry import Registry


@dataclass(frozen=True)
class Context:
    tuning: Tuning
    servers: Servers
    cache: Cache
    objects: Objects
    events: Events
    pool: Pool
    registry: Registry
    install: str = ""
    """Tells this install from others: the name of its Lease."""
    skew: Skew = field(default_factory=lambda: Skew("Kubernetes"))
    audit: Audit = field(default_factory=Audit)
    board: Board = field(default_factory=Board)
    lanes: Lanes = field(default_factory=Lanes)
    quota: Quota = field(default_factory=Quota)
