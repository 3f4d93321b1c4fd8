"""From the first release, as Git has it, to the checkout."""

from testbed.proxy import running_proxy
from testbed.ship import helm
from tests.e2e.space import MODEL, Space, entry

SHARED, OWN, FILED, GUEST = (f"user:{name} viewer doc:1" for name in ("a", "b", "c", "guest"))
LIMITED, APPLICATIONS = "user:d viewer doc:1", "user:app viewer doc:1"
CSV = "user_type,user_id,relation,object_type,object_id\nuser,c,viewer,doc,1\n"
TESTS = [{"check": [{"user": "user:a", "object": "doc:1", "assertions": {"viewer": False}}]}]


class Tenant:
    """A store with every kind of thing that the operator keeps a record of."""

    def __init__(self, cluster, openfga):
        self.home, self.guests = home, guests = Space(cluster, openfga), Space(cluster, openfga)
        home.store(
            delegations=[{"namespace": guests.name, "objects": ["doc:*"]}], metadata={"a": 1}
        )
        for number, dsl in enumerate((MODEL, MODEL.replace("type team", "type bot\ntype team"))):
            labels = {"number": str(number)}
            home.model(dsl=dsl, labels=labels, tests=TESTS, publish={"configMapName": "ids"})
            home.ready("FGAModel", "m")
        home.tuples("first", SHARED, OWN, entry(LIMITED, max=3))
        home.tuples("second", SHARED)
        home.config_map("files", {"tuples.csv": CSV})
        home.tuples("file", configMapRef={"name": "files", "key": "tuples.csv"})
        guests.tuples("guest", GUEST, storeRef={"name": "s", "namespace": home.name})
        openfga.write(home.store_id, APPLICATIONS)
        for space, name in self.named("FGATuple"):
            space.ready("FGATuple", name)
        home.holds(SHARED, OWN, LIMITED, FILED, GUEST, APPLICATIONS)
        assert len(home.list("FGAModelRevision")) == 2

    def named(self, kind):
        spaces = (self.home, self.guests)
        return [(space, r["metadata"]["name"]) for space in spaces for r in space.list(kind)]

    def force_a_pass(self, *kinds):
        for kind in kinds:
            for space, name in self.named(kind):
                space.nudge(kind, name)
                space.ready(kind, name)

    def snapshot(self):
        home, openfga = self.home, self.home.openfga
        made = home.list("FGAModelRevision"), home.get("ConfigMap", "ids")["data"]
        return *made, openfga.models(home.store_id), openfga.changes(home.store_id)

    def withdraw(self):
        self.home.delete("FGATuple", "first", wait=False)
        self.home.config_map("files", {"tuples.csv": CSV.replace("user,c,viewer,doc,1\n", "")})
        self.guests.tuples("guest", storeRef={"name": "s", "namespace": self.home.name})

    def see_it_revoked(self):
        self.home.gone("FGATuple", "first")
        self.home.holds(SHARED, APPLICATIONS)
        self.home.delete("FGATuple", "second")
        self.home.holds(APPLICATIONS)


def is_write(call):
    return call.method != "GET" and not call.path.endswith("/read")


def test_an_upgrade_writes_nothing_and_old_inventories_still_revoke(
    cluster, openfga, first_release, release, start_pod, stack
):
    proxy = stack.enter_context(running_proxy(openfga.url))
    helm.install(cluster, first_release, openfga={"url": proxy.url})
    old = start_pod("fgaops", "--env=USER=fgaops").wait_until_ready()  # or it cannot start
    untouched, edited = Tenant(cluster, openfga), Tenant(cluster, openfga)
    before = untouched.snapshot()
    assert any(map(is_write, proxy.calls))

    helm.install(cluster, release, openfga={"url": proxy.url})
    assert old.terminate() == 0
    edited.withdraw()  # unseen by any operator, so only the old inventories name these tuples
    proxy.calls.clear()
    new = start_pod("fgaops").wait_until_ready()
    assert new.spec.container["image"] == release.image
    edited.see_it_revoked()
    untouched.force_a_pass("FGAStore", "FGATuple")
    written = {call.path for call in proxy.calls if is_write(call)}
    assert written == {f"/stores/{edited.home.store_id}/write"}

    untouched.force_a_pass("FGAModel")  # which runs its tests again, in a scratch store
    assert untouched.snapshot() == before
    untouched.withdraw()
    untouched.see_it_revoked()
