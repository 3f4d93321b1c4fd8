"""A migration beside reverts, the breaking-change policy, and what resources keep."""

import pytest

from tests.e2e.space import entry
from tests.e2e.test_delegation import declare, delegate
from tests.e2e.test_migration import ANNE, BOB, EVE, OLD, both, ended, new, rename, set_up

EVE_VIEWS = "user:eve viewer doc:1"


def test_a_rename_that_comes_back_after_a_late_revert_finds_its_tuples(space):
    set_up(space, ANNE, EVE)
    rename(space, drainPeriod="0s")
    space.holds(new(ANNE), new(EVE))
    ended(space)
    space.model(dsl=OLD, drainPeriod="0s")
    space.ready("FGAModel", "m", "strands 2")
    rename(space, drainPeriod="0s")
    space.ready("FGAModel", "m")
    ended(space)
    assert space.stored().keys() == {new(ANNE), new(EVE)}


def test_a_copy_whose_original_went_off_the_record_is_not_revived(space):
    set_up(space, ANNE, BOB)
    bridge = space.openfga.models(space.store_id)[0]
    doc = next(one for one in bridge["type_definitions"] if one["type"] == "doc")
    for name in ("reader", "fgaops_bridge"):
        doc["relations"][name] = {"this": {}}
        doc["metadata"]["relations"][name] = {"directly_related_user_types": [{"type": "user"}]}
    space.openfga.post(f"/stores/{space.store_id}/authorization-models", bridge | {"id": None})
    space.openfga.write(space.store_id, new(BOB))
    space.openfga.delete(space.store_id, BOB)
    rename(space)
    space.ready("FGAModel", "m", "Mirroring")
    assert space.stored().keys() == set(both(ANNE))


def test_block_does_not_hold_a_revert_for_the_migrations_own_copies(space):
    set_up(space, ANNE, EVE)
    rename(space, breakingChanges="Block")
    space.ready("FGAModel", "m", "Mirroring")
    space.model(dsl=OLD, breakingChanges="Block", drainPeriod="0s")
    space.holds(ANNE, EVE)


@pytest.mark.parametrize("is_retained", [False, True])
def test_a_ban_that_a_resource_keeps_in_its_old_form_is_copied(space, new_space, is_retained):
    set_up(space, EVE_VIEWS)
    delegate(space, guest := new_space(), "doc:*")
    declare(guest, space, "t", EVE, BOB, deletionPolicy="Retain")
    guest.ready("FGATuple", "t")
    if is_retained:
        guest.delete("FGATuple", "t")
    rename(space)
    assert BOB in space.ready("FGAModel", "m", "Mirroring", "strands")["stranded"]["examples"]
    assert space.stored().keys() == {BOB, *both(EVE, EVE_VIEWS)}


def test_a_context_that_the_new_model_refuses_is_not_copied(space):
    set_up(space, entry(ANNE, max=3), entry(BOB, used=1))
    rename(space, dsl=new(OLD).replace("max", "top"), drainPeriod="0s")
    space.holds(ANNE, new(BOB))
    ended(space)
    assert space.stored().keys() == {ANNE, new(BOB)}


def test_a_rebuilt_store_ends_the_record(space):
    set_up(space, ANNE)
    rename(space)
    space.ready("FGAModel", "m", "Mirroring")
    space.openfga.http.delete(f"/stores/{space.store_id}").raise_for_status()
    ended(space)
