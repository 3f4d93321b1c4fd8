"""The newest FGAModel is the store's latest."""

import pytest

from testbed.openfga import running_openfga
from testbed.processes import wait_for
from tests.e2e.space import MODEL

CANARY = MODEL.replace("type team", "type canary\ntype team")
FOREIGN = {"schema_version": "1.1", "type_definitions": [{"type": "user"}]}


def latest(space):
    return space.openfga.models(space.store_id)[0]["id"]


def is_latest(space, name):
    status = space.ready("FGAModel", name)
    return status["storeId"] == space.store_id and status["modelId"] == latest(space)


def with_canary(space, name="canary", **store):
    space.with_model(**store).model(name, dsl=CANARY)
    space.ready("FGAModel", name)
    space.until("FGAModel", "m", lambda model: "successorModelId" in model["status"])


@pytest.mark.parametrize("is_down", [False, True])
def test_latest_returns_when_a_canary_is_deleted(lone, start_operator, is_down):
    operator = start_operator()
    with_canary(lone)
    if is_down:
        operator.stop()
    lone.delete("FGAModel", "canary")
    if is_down:
        operator.start()
    wait_for(lambda: is_latest(lone, "m"))
    assert (len(lone.openfga.models(lone.store_id)), lone.events("ModelSuperseded")) == (3, [])


def test_renaming_the_newest_writes_nothing(space):
    with_canary(space)
    space.delete("FGAModel", "canary")
    space.model("renamed", dsl=CANARY)
    assert is_latest(space, "renamed")
    space.nudge("FGAModel", "m")
    assert len(space.openfga.models(space.store_id)) == 2


@pytest.mark.parametrize("newest", ["a", "m"])
def test_their_order_survives_a_rebuild(space, stack, newest):
    space.openfga = stack.enter_context(running_openfga())
    with_canary(space, "a", server={"url": space.openfga.url})
    if newest == "m":
        space.model(dsl=MODEL + "condition more(n: int) { n > 0 }\n")
    assert is_latest(space, newest)
    old = space.store_id
    space.openfga.restart()
    for name in "am":
        space.until("FGAModel", name, lambda model: model["status"]["storeId"] != old)
    for name in "am":
        space.nudge("FGAModel", name)
    assert is_latest(space, newest)
    assert len(space.openfga.models(space.store_id)) == 2


def test_a_request_makes_it_the_latest_again_unless_another_fgamodel_is(space):
    with_canary(space)
    space.nudge("FGAModel", "m")
    assert is_latest(space, "canary")
    space.openfga.post(f"/stores/{space.store_id}/authorization-models", FOREIGN)
    assert "newerModelId" not in space.nudge("FGAModel", "m")
    space.nudge("FGAModel", "canary")
    assert is_latest(space, "m")


def test_a_canary_that_is_made_again_is_the_latest_again(space):
    with_canary(space)
    space.delete("FGAModel", "canary")
    wait_for(lambda: is_latest(space, "m"))
    space.model("canary", dsl=CANARY)
    space.ready("FGAModel", "canary")
    assert is_latest(space, "canary")
