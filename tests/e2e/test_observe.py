"""With mode: Observe, nothing is written to OpenFGA."""

import pytest

from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source
from tests.e2e.space import MODEL, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
TESTS = [{"check": [{"user": "user:a", "object": "doc:1", "assertions": {"viewer": False}}]}]


def written(proxy):
    return [c.path for c in proxy.calls if c.method != "GET" and not c.path.endswith("/read")]


@pytest.fixture
def existing(space):
    store = space.openfga.create_store(f"{space.name}/s")
    model = compile_dsl(Source("m", MODEL)).model.json
    space.openfga.post(f"/stores/{store}/authorization-models", model)
    space.openfga.write(store, A, entry(B, max=1))
    return store


def test_a_missing_store_is_not_created(space, proxy):
    space.store(mode="Observe", server={"url": proxy.url})
    space.reason("FGAStore", "s", "WouldChange", "would create")
    assert written(proxy) == []


def test_it_says_what_would_change_and_follows_the_store(space, proxy, existing):
    space.store(mode="Observe", server={"url": proxy.url}, deletionPolicy="Delete")
    space.model(tests=TESTS, publish={"configMapName": "ids"})
    space.model("other", dsl=MODEL.replace("type team", "type more\ntype team"))
    space.tuples("same", A)
    space.tuples("differs", entry(B, max=2), C)
    space.tuples("guard", exclusive=[{"object": "doc:2", "relation": "viewer"}])
    for kind, name in (("FGAModel", "m"), ("FGATuple", "same"), ("FGATuple", "guard")):
        space.ready(kind, name)
    space.reason("FGAModel", "other", "WouldChange", "added type more")
    space.reason("FGATuple", "differs", "WouldChange", "would write 2 tuples", B, C)

    space.openfga.delete(existing, A)
    space.openfga.write(existing, C, "user:app viewer doc:2")
    space.reason("FGATuple", "same", "WouldChange", A)
    space.reason("FGATuple", "differs", "WouldChange", "would write 1 tuple")
    space.reason("FGATuple", "guard", "WouldChange", "would revoke 1 tuple: user:app")
    space.kubectl("delete", "fgatuples,fgamodels,fgastores", "--all")
    assert written(proxy) == []


def test_manage_takes_over_with_no_needless_write(space, proxy, existing):
    space.with_model(mode="Observe", server={"url": proxy.url})
    space.tuples("t", A, entry(B, max=1))
    space.ready("FGATuple", "t")
    space.store(server={"url": proxy.url})
    space.until("FGATuple", "t", lambda resource: resource["status"]["applied"] == 2)
    assert written(proxy) == []
    space.delete("FGATuple", "t")
    assert space.stored() == {}


def test_what_was_managed_is_neither_revoked_nor_repaired(space, proxy):
    space.with_model(server={"url": proxy.url}).tuples("t", A, B, C)
    space.ready("FGATuple", "t")
    space.store(mode="Observe", server={"url": proxy.url})
    space.ready("FGATuple", "t", "only observed")
    proxy.calls.clear()
    space.tuples("t", A, B)
    space.openfga.delete(space.store_id, A)
    space.reason("FGATuple", "t", "WouldChange", f"write 1 tuple: {A}", f"revoke 1 tuple: {C}")
    space.delete("FGATuple", "t")
    assert (written(proxy), space.stored().keys()) == ([], {B, C})
