"""What the judge has seen happen."""

import math
import time
from dataclasses import dataclass, field

from tests.simulation.bounds import ABSENT, Bounds
from tests.simulation.declared import (
    applied_of,
    inventory_of,
    is_delegated,
    is_deleting,
    read_declared,
    ready_of,
    unpacked,
)
from tests.simulation.git import DELEGATED, HOME

CALM_SECONDS = 4
"""Two move windows, and the time for which the queue gathers a burst."""
_DRAIN_SECONDS = 30
_BANS = ("blocked", "banned")


class BrokenPromiseError(AssertionError):
    def __init__(self, promise, details):
        super().__init__(f"{promise}: {details}")
        self.promise = promise


def require(holds, promise, *details):
    if not holds:
        raise BrokenPromiseError(promise, " ".join(map(str, details)))


@dataclass
class Way:
    """All that has happened since the store was last at rest."""

    first_commit: int = 0
    stored_at_rest: dict = field(default_factory=dict)
    stored_at_commits: set = field(default_factory=set)
    bounds: Bounds = field(default_factory=Bounds)
    removable: set = field(default_factory=set)
    """Tuples, and pairs of relation and object, that the operator may take from the application."""
    ends: dict = field(default_factory=dict)
    """The earliest time that each tuple was given while that time lay ahead."""
    limits: set = field(default_factory=set)
    revoked: set = field(default_factory=set)
    approved: int = 0
    is_smooth: bool = True
    """Each commit arrived within the move window, and nobody meddled."""
    undelegated: set = field(default_factory=set)
    """The guest's objects that were not delegated at some time."""
    is_unsafe: bool = False
    """The operator has said that no order is safe."""


class Record:
    def __init__(self, world):
        self._world, self._way = world, Way()
        self._foreign, self._inventories, self._designs = set(), {}, {}
        self._published, self._draining, self._expiries = {}, {}, {}
        self._retaining = {}
        """By an FGATuple that is being deleted: what it must leave in the store."""
        self._revoked_last = set()
        """The operator's last change was to delete these. If one is back, the application's."""
        self._regranted = {}
        """Expired tuples that the application has written since, each with its claims then."""
        self._approved, self._hands_off_at, self._meddled = (), -math.inf, set()
        self.declared, self.has_met_unsafe, self._was_calm = None, False, False

    @property
    def _stored(self):
        return self._world.others

    @property
    def _store(self):
        return self._world.kubernetes.objects.get(("FGAStore", HOME, "s"))

    @property
    def _takes_writes(self):
        spec = self._store["spec"] if self._store else {"suspend": True}
        return not (spec.get("suspend") or spec.get("mode"))

    def _all(self, kind):
        return self._world.kubernetes.all(kind)

    def design_of(self, model_id):
        """That of a bridge is that of the model before it."""
        models = self._world.store.models
        plain = max(i for i in models if i <= model_id and not is_bridge(models[i]))
        alike = (d for d in self._designs.values() if d.schema.allowed == models[plain].allowed)
        return next(design for design in alike if design.schema.rules == models[plain].rules)

    def note_commit(self, seconds):
        follows_another = time.monotonic() < self._world.upset_at + 1
        self._way.is_smooth &= seconds < 0.9 and not (seconds and follows_another)
        self._way.stored_at_commits |= {*self._way.stored_at_rest, *self._stored}
        self._approved = ()
        for source in self._world.git.models.values():
            self._designs[source.design.dsl, source.design.has_blocks] = source.design

    def note_state(self):
        way, now, kubernetes = self._way, time.time(), self._world.kubernetes
        self.declared = read_declared(
            kubernetes, self._designs, self._stored, self._foreign, self.design_of
        )
        way.bounds.add(self.declared, now)
        for key, limit, expires, owner in self.declared.claims:
            if expires <= now:
                way.removable.add(key)
            elif expires < way.ends.get(key, math.inf):
                way.ends[key] = expires
            if key in self._foreign and self._stored.get(key, limit) != limit:  # taken over unread
                way.bounds.variants[key].add(self._stored[key])
            if self._expiries.get((owner, key), expires) != expires and self._is_readable(owner):
                del self._expiries[owner, key]
        self._regranted = {k: c for k, c in self._regranted.items() if c == self._claims_on(k)}
        for key in (key for key, end in way.ends.items() if end <= now):
            for spelled in way.bounds.spellings(key):  # an expiry is part of every state
                way.bounds.variants[spelled].add(ABSENT)
        for entry in (
            e for body in self._all("FGATuple") for e in body["spec"].get("exclusive", ())
        ):
            way.removable.add((entry["relation"], entry["object"]))
        way.undelegated |= {
            o for o in DELEGATED if not is_delegated(("", "", o), kubernetes.objects)
        }
        way.limits.add(self._store and self._store["spec"].get("revocationLimit"))
        if not self._takes_writes:
            self._hands_off_at = now

    def note_object(self, kind, body, is_gone):
        name, now = body["metadata"]["name"], time.time()
        if not self._takes_writes:
            self._hands_off_at = now
        if kind == "FGATuple":
            self._note_inventory(name, body, is_gone)
        elif kind == "ConfigMap" and name.endswith("-ids"):
            old, models = self._published.pop(name, None), self._world.store.models
            if is_gone:
                self._draining = {k: until for k, until in self._draining.items() if k[0] != name}
                return
            new = self._published[name] = body["data"]["FGA_MODEL_ID"]
            if old and _needs_a_drain(models[old], models[new]):
                self._draining[name, old] = now + _DRAIN_SECONDS - 0.1

    def _note_inventory(self, name, body, is_gone):
        before = self._inventories.pop(name, frozenset())
        if is_gone or not is_deleting(body):
            self._retaining.pop(name, None)
        elif name not in self._retaining or body["spec"]["deletionPolicy"] != "Retain":
            own = (c.key for c in self.declared.claims if (c.owner, c.expires) == (name, math.inf))
            is_retained = body["spec"]["deletionPolicy"] == "Retain" and self._is_readable(name)
            self._retaining[name] = applied_of(body).keys() & own if is_retained else set()
        if not is_gone:
            self._inventories[name] = inventory_of(body)
            self._foreign -= inventory_of(body)
            self._revoked_last -= applied_of(body).keys() & self._stored.keys()
        elif body["spec"]["deletionPolicy"] == "Retain":
            self._foreign |= before - self._recorded()
        if is_gone:
            self._expiries = {k: end for k, end in self._expiries.items() if k[0] != name}
        elif ready_of(body)["reason"] == "Reconciled" and self.is_calm(0.5) and self.declared:
            own = (claim for claim in self.declared.claims if claim.owner == name)
            self._expiries |= {(name, c.key): c.expires for c in own if c.expires > time.time()}

    def note_meddling(self, key, before):
        self._way.is_smooth = False
        self._meddled.add(key)
        self._way.bounds.variants[key] |= {before.get(key, ABSENT), self._stored.get(key, ABSENT)}
        for other in self._way.bounds.spellings(key):  # a drain's old form stands for the new one
            self._way.bounds.variants[other].add(self._stored.get(key, ABSENT))
        if key in self._stored and key not in self._recorded():
            self._foreign.add(key)
            if key not in before and self._has_long_expired(key):
                self._regranted[key] = self._claims_on(key)
        self.note_state()

    def note_migrated(self, key, before):
        self.note_meddling(key, before)
        self._way.removable.add(key)

    def _claims_on(self, key):
        return {claim for claim in self.declared.claims if claim.key == key and claim.owner}

    def _has_long_expired(self, key):
        is_ready = all(ready_of(body)["reason"] == "Reconciled" for body in self._all("FGATuple"))
        ends = [claim.expires for claim in self._claims_on(key)]
        return is_ready and self._was_calm and max(ends, default=math.inf) < time.time() - 2.5

    def note_approval(self, held):
        self._way.approved += held["count"]
        self._approved = held["examples"] if self._was_calm else ()

    def note_restart(self):
        self.note_state()

    def note_event(self, event):
        if event["reason"] == "UnsafeOrder":
            designs = self._way.bounds.designs
            require(any(d.blocking for d in designs), "unsafe only with blocks", event["message"])
            self._way.is_unsafe = self.has_met_unsafe = True

    def is_calm(self, seconds=CALM_SECONDS):
        return time.monotonic() >= self._world.upset_at + seconds and not any(
            self._world.faults.values()
        )

    def _recorded(self):
        retained = self._store["status"].get("retained", {}) if self._store else {}
        return frozenset().union(*self._inventories.values(), *map(unpacked, retained.values()))

    def _is_readable(self, owner):
        file = self._world.kubernetes.objects.get(("ConfigMap", HOME, "file"))
        return owner != "file" or (file is not None and file["data"]["t.json"] != "[")


def is_bridge(schema):
    return any(name == "fgaops_bridge" for _, name in schema.rules)


def _needs_a_drain(old, new):
    """The new model refuses some tuple, or no longer reads it as a ban."""
    bans = [
        {item[:2] for item in each.reached((*r, 1) for r in each.rules) if item[2] < 0}
        for each in (old, new)
    ]
    return not old.allowed <= new.allowed or any(name in _BANS for _, name in bans[0] - bans[1])
