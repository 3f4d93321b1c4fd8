"""Resources, owners and plans, with no server."""

import itertools

from fgaops.cluster.cache import Cache
from fgaops.language.compiler import compile_dsl
from fgaops.language.model import StoredModel
from fgaops.language.source import Source
from fgaops.language.tuples import Condition, Key
from fgaops.planning.delegation import EVERYTHING
from fgaops.planning.observed.models import Models
from fgaops.planning.observed.owners import Owners, read_owner
from fgaops.planning.observed.state import Observed
from fgaops.planning.planner import Planner
from fgaops.planning.tuning import Tuning
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource
from tests.e2e.space import WATCHED, entries

DSL = """\
model
  schema 1.1
type user
type team
  relations
    define member: [user]
type folder
  relations
    define viewer: [user]
type doc
  relations
    define parent: [folder]
    define owner: [user]
    define cleared: [user]
    define blocked: [user, user with limit, team#member]
    define viewer: [user, user with limit, user:*, team#member] or viewer from parent
    define can_view: (viewer and cleared) but not blocked
condition limit(used: int, max: int) {
  used < max
}
"""
LIMIT = Condition("limit", '{"max":1}')
_versions = itertools.count(1)


def compiled(dsl):
    return compile_dsl(Source("m", dsl)).model


MODEL = compiled(DSL)


def key(text):
    return Key(*reversed(text.split()))


def resource(kind, name, *, metadata=None, **fields):
    version = next(_versions)
    meta = {"namespace": "n", "name": name, "uid": name, "generation": 1, "labels": WATCHED}
    meta |= {"resourceVersion": str(version), "creationTimestamp": f"{version:09}"}
    return Resource.of(kind, {"metadata": meta | (metadata or {}), **fields})


def cache_of(*resources):
    cache = Cache()
    for each in resources:
        cache.observe(each)
    return cache


def fgatuple(name, *tuples, stored=(), limited=(), pending=(), status=None, metadata=None, **spec):
    source = {} if spec.keys() & {"configMapRef", "user"} else {"tuples": entries(*tuples)}
    applied = {key(text): None for text in stored} | {key(text): LIMIT for text in limited}
    inventory = Inventory("S", applied, set(map(key, pending)))
    status = ({"inventory": inventory.pack()} if inventory else {}) | (status or {})
    spec = {"storeRef": {"name": "s"}, **source, **spec}
    return resource(Kind.TUPLE, name, metadata=metadata, spec=spec, status=status)


def owner(name, *tuples, scope=EVERYTHING, files=(), now=0, **fields):
    return read_owner(fgatuple(name, *tuples, **fields), scope, cache_of(*files), now)


def owners_of(*each):
    owners = Owners()
    for one in each:
        owners.put(one)
    return owners


def planner_of(*each, model=MODEL, **facts):
    """All of it is first seen at the time 0."""
    facts.setdefault("models", Models(latest=model and StoredModel("M", model)))
    observed, planner = Observed("S", owners=owners_of(*each), **facts), Planner(Tuning())
    list(planner.refresh(observed, [one.uid for one in each], 0))
    return planner, observed


def plan_of(*each, now=100, **facts):
    planner, observed = planner_of(*each, **facts)
    return planner.plan(observed, now)
