"""From each release, as Git has it, to the checkout."""

import pytest

from testbed.cluster import running_cluster
from testbed.processes import wait_for
from testbed.proxy import running_proxy
from testbed.ship import helm
from testbed.ship.image import build_commit
from testbed.ship.rollout import pod_images, report_ready
from tests.e2e.space import MODEL, Space, entry
from tools.releases import releases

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


@pytest.fixture
def cluster():
    with running_cluster(also=["deployment", "replicaset"]) as cluster:
        yield cluster


def install(cluster, release, proxy):
    """With the chart's own image. Returns the pod that Kubernetes makes for it."""
    before, image = pod_images(cluster), release.tag_as_documented()
    helm.install(cluster, release, image={}, replicaCount=1, openfga={"url": proxy.url})
    [pod] = wait_for(lambda: pod_images(cluster).keys() - before.keys(), what="a new pod")
    assert pod_images(cluster)[pod] == image
    return pod


@pytest.mark.parametrize("commit", releases())
def test_an_upgrade_replaces_the_pod_writes_nothing_and_still_revokes(
    cluster, openfga, commit, release, start_pod, stack
):
    proxy = stack.enter_context(running_proxy(openfga.url))
    old_pod = install(cluster, build_commit(commit), proxy)
    old = start_pod("fgaops", "--env=USER=fgaops").wait_until_ready()  # or the first cannot start
    report_ready(cluster, old_pod)
    untouched, edited = Tenant(cluster, openfga), Tenant(cluster, openfga)
    before = untouched.snapshot()
    assert any(map(is_write, proxy.calls))

    new_pod = install(cluster, release, proxy)
    assert old.terminate() == 0  # early, since the two would share a port
    edited.withdraw()  # unseen by any operator, so only the old inventories name these tuples
    proxy.calls.clear()
    new = start_pod("fgaops").wait_until_ready()
    report_ready(cluster, new_pod)
    wait_for(lambda: pod_images(cluster) == {new_pod: new.spec.container["image"]})
    edited.see_it_revoked()
    untouched.force_a_pass("FGAStore", "FGATuple")
    written = {call.path for call in proxy.calls if is_write(call)}
    assert written == {f"/stores/{edited.home.store_id}/write"}

    untouched.force_a_pass("FGAModel")  # which runs its tests again, in a scratch store
    assert untouched.snapshot() == before
    untouched.withdraw()
    untouched.see_it_revoked()
