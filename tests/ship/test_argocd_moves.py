"""Tuples that change resource in one commit. OpenFGA's change feed shows the shortest gap."""

import pytest

from tests.e2e.space import Space
from tests.ship.manifests import STORE_AND_MODEL, tuples

CROWD = 250
ANNE, BOB, CARL = (f"user:{name} editor doc:1" for name in ("anne", "bob", "carl"))
EVERYONE, BAN = "user:* viewer doc:1", "user:mallory banned doc:1"


@pytest.fixture(scope="module")
def app(new_application):
    app = new_application()
    crowd = [tuples(f"m-{n:03}", f"user:{n} editor doc:crowd") for n in range(CROWD)]
    app.sync({**STORE_AND_MODEL, "crowd.yaml": "---\n".join(crowd)})
    return app


@pytest.fixture
def space(cluster, openfga, app):
    return Space(cluster, openfga, app.name)


def changes_by(app, space, files):
    before = len(space.openfga.changes(space.store_id))
    app.sync(files)
    return space.openfga.changes(space.store_id)[before:]


def test_renaming_an_fgatuple_changes_nothing(app, space):
    app.sync({"editors.yaml": tuples("a-editors", ANNE)})
    assert changes_by(app, space, {"editors.yaml": tuples("z-editors", ANNE)}) == []
    assert space.get("FGATuple", "a-editors") is None

    [change] = changes_by(app, space, {"editors.yaml": None})
    assert change["operation"] == "TUPLE_OPERATION_DELETE"
    assert ANNE not in space.stored()


def test_renaming_a_ban_list_lets_nobody_in(app, space):
    app.sync({"public.yaml": tuples("public", EVERYONE), "bans.yaml": tuples("a-bans", BAN)})
    assert changes_by(app, space, {"bans.yaml": tuples("z-bans", BAN)}) == []
    assert space.get("FGATuple", "a-bans") is None
    assert not space.openfga.check(space.store_id, "user:mallory viewer doc:1")
    assert space.openfga.check(space.store_id, "user:anne viewer doc:1")


def test_a_move_from_the_first_resource_to_the_last_changes_nothing(app, space):
    app.sync({"first.yaml": tuples("a-first", BOB, CARL), "last.yaml": tuples("z-last")})
    moved = {"first.yaml": tuples("a-first", CARL), "last.yaml": tuples("z-last", BOB)}
    assert changes_by(app, space, moved) == []
    assert [space.status("FGATuple", name)["applied"] for name in ("a-first", "z-last")] == [1, 1]


def test_renaming_them_all_in_one_commit_changes_nothing(app, space):
    crowd = [tuples(f"n-{n:03}", f"user:{n} editor doc:crowd") for n in range(CROWD)]
    assert changes_by(app, space, {"crowd.yaml": "---\n".join(crowd)}) == []
    assert space.get("FGATuple", "m-000") is None


def test_prune_last_saves_a_ban_list_that_is_renamed_beside_many_edits(app, space):
    def files(name, **annotations):
        ban = tuples(name, "user:eve banned doc:1", sync_options="PruneLast=true")
        crowd = (
            tuples(f"n-{n:03}", f"user:{n} editor doc:crowd", **annotations) for n in range(CROWD)
        )
        return {"guarded.yaml": ban, "crowd.yaml": "---\n".join(crowd)}

    app.sync(files("a-guarded"))
    assert changes_by(app, space, files("z-guarded", sync_wave="0")) == []
    assert space.get("FGATuple", "a-guarded") is None
