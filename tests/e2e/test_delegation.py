import pytest

OWN, MORE = "user:a viewer doc:b/1", "user:a viewer doc:c/1"


@pytest.fixture
def guest(new_space):
    return new_space()


def delegate(space, guest, *objects):
    space.store(delegations=[{"namespace": guest.name, "objects": objects}] if objects else [])


def declare(guest, space, name, *tuples, store="s", **spec):
    guest.tuples(name, *tuples, storeRef={"name": store, "namespace": space.name}, **spec)


def test_a_refusal_does_not_reveal_whether_the_store_exists(space, guest):
    def message():
        return guest.nudge("FGATuple", "t")["conditions"][0]["message"]

    declare(guest, space, "t", OWN)
    guest.reason("FGATuple", "t", "NotDelegated")
    without = message()
    space.with_model()
    assert message() == without
    assert space.store_id not in str(guest.get("FGATuple", "t"))
    assert space.stored() == {}


def test_a_delegate_stays_within_its_objects(space, guest):
    space.with_model()
    space.openfga.write(space.store_id, "user:app viewer doc:1")
    delegate(space, guest, "doc:b/*")
    declare(guest, space, "inside", OWN)
    declare(guest, space, "outside", "user:b viewer doc:b/2", MORE)
    declare(guest, space, "greedy", exclusive=[{"object": "doc:1", "relation": "viewer"}])
    guest.ready("FGATuple", "inside")
    guest.reason("FGATuple", "outside", "NotDelegated", "doc:c/1")
    guest.reason("FGATuple", "greedy", "NotDelegated", "doc:1")
    assert space.stored().keys() == {OWN, "user:app viewer doc:1"}


def test_withdrawing_a_delegation_revokes_even_from_a_suspended_resource(space, guest):
    space.with_model()
    delegate(space, guest, "doc:b/*", "doc:c/*")
    declare(guest, space, "t", OWN, MORE)
    guest.ready("FGATuple", "t")
    declare(guest, space, "t", OWN, MORE, suspend=True, deletionPolicy="Retain")
    delegate(space, guest, "doc:b/*")
    space.holds(OWN)
    delegate(space, guest)
    space.holds()
    guest.until("FGATuple", "t", lambda resource: "inventory" not in resource["status"])


def test_deleting_a_store_revokes_its_delegates_tuples(space, guest):
    space.with_model()
    delegate(space, guest, "doc:*")
    declare(guest, space, "t", OWN)
    store_id = guest.ready("FGATuple", "t")["storeId"]
    space.delete("FGAStore", "s")
    assert space.openfga.tuples(store_id) == {}
    guest.delete("FGATuple", "t")


def test_what_a_delegate_retains_lasts_only_as_long_as_its_delegation(space, guest):
    space.with_model()
    delegate(space, guest, "doc:b/*", "doc:c/*")
    declare(guest, space, "t", OWN, MORE, deletionPolicy="Retain")
    store_id = guest.ready("FGATuple", "t")["storeId"]
    guest.delete("FGATuple", "t")
    space.nudge("FGAStore", "s")
    assert space.stored().keys() == {OWN, MORE}
    delegate(space, guest, "doc:b/*")
    space.holds(OWN)
    space.delete("FGAStore", "s")
    assert space.openfga.tuples(store_id) == {}
