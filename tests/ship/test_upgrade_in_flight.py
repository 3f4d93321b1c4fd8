"""A hold, a drain and an expiry that the release a5f1370 has begun go on after an upgrade."""

import time
from datetime import UTC, datetime, timedelta

from testbed.service import Service
from tests.e2e.conftest import BRISK, check_log
from tests.e2e.space import Space, entry
from tests.e2e.test_renames import AFTER, BEFORE, edit_model, set_up
from tools.releases import unpack

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
_SECONDS = 25


def test_what_was_under_way_goes_on(cluster, openfga, tmp_path):
    old = unpack("a5f1370", tmp_path / "old")
    arguments = ["run", f"--openfga-url={openfga.url}", "--no-leader-elect", *BRISK]
    held, draining, expiring = (Space(cluster, openfga) for _ in range(3))
    cluster.kubectl("apply", "--server-side", "-f", old / "crds")
    cluster.wait_for_crds()

    environment = {"PYTHONPATH": str(old / "operator")}
    with Service(arguments, cluster.kubeconfig, tmp_path, environment=environment) as operator:
        operator.wait_until_ready()
        held.with_model(revocationLimit=1).tuples("t", A, B, C)
        held.ready("FGATuple", "t")
        held.tuples("t", C)
        hold = held.reason("FGAStore", "s", "RevocationsHeld")["heldRevocations"]
        mark = held.reason("FGATuple", "t", "RevocationsHeld")["heldRevocations"]
        assert mark.count(".") == 1  # as only that release writes it

        edit_model(set_up(draining, revocationLimit=0))
        draining.tuples("t", *AFTER)
        draining.ready("FGATuple", "t", "draining")
        (former,) = draining.ready("FGAModel", "m")["formerModels"]

        end = (datetime.now(UTC) + timedelta(seconds=_SECONDS)).replace(microsecond=0)
        expiring.with_model(revocationLimit=0).tuples(
            "t", entry(A) | {"expiresAt": end.isoformat()}, B
        )
        expiring.ready("FGATuple", "t")

    spaces = (held, draining, expiring)
    before = [(openfga.changes(s.store_id), openfga.models(s.store_id)) for s in spaces]
    cluster.install_crds()
    held.store(revocationLimit=1, metadata={"edited": "meanwhile"})
    with Service(arguments, cluster.kubeconfig, tmp_path) as operator:
        operator.wait_until_ready()
        for space in spaces:
            space.nudge("FGATuple", "t")
        time.sleep(3)  # past every window
        assert [(openfga.changes(s.store_id), openfga.models(s.store_id)) for s in spaces] == before
        assert held.reason("FGAStore", "s", "RevocationsHeld")["heldRevocations"] == hold
        assert draining.ready("FGAModel", "m")["formerModels"] == [former]
        assert draining.stored().keys() == {*BEFORE, *AFTER}

        approval = {"fgaops.dev/approveRevocations": hold["digest"]}
        held.patch("FGAStore", "s", metadata={"annotations": approval})
        held.holds(C)
        edit_model(draining, drainPeriod="1s")
        draining.holds(*AFTER)
        expiring.holds(B)
        assert datetime.now(UTC) >= end
    check_log(operator.log.read_text())
