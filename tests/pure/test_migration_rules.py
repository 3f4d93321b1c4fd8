"""What a migration may copy, and what it leaves stranded."""

import pytest

from fgaops.language.model import StoredModel
from fgaops.planning.desired.managed import Managed
from fgaops.planning.desired.migration import (
    declared_moves,
    is_refused,
    moves_all,
    wrong_renames,
)
from fgaops.planning.observed.migration import Migration, Position, Stage
from fgaops.planning.observed.models import Edit, Models, ModelState, Settings, renames_in
from fgaops.planning.stranded import Stranded, moves_to_expect
from tests.pure.making import DSL, LIMIT, MODEL, compiled, key, owner, owners_of

GRANT, BAN = "user:a owner doc:1", "user:a blocked doc:1"


def new(text):
    return text.replace("owner", "boss").replace("blocked", "banned")


def settings(migrates=True, **renames):
    entries = [{"from": f"doc#{old}", "to": f"doc#{to}"} for old, to in renames.items()]
    return Settings(0, renames_in({"renames": entries}), frozenset(), False, migrates)


NEW, SETTINGS = compiled(new(DSL)), settings(owner="boss", blocked="banned")
MOVES = declared_moves(SETTINGS, MODEL, NEW)
GUARD = {"exclusive": [{"object": "doc:1", "relation": "boss"}]}


def fate(text, *owners, retained=(), model=NEW, condition=None):
    """Whether it is copied, and whether it counts as stranded."""
    managed, moves = (
        Managed(owners_of(*owners), {*map(key, retained)}),
        declared_moves(SETTINGS, MODEL, model),
    )
    [move] = (m for m in moves if m.source[1:] == (key(text).relation, "user", ""))
    twin = managed.copy_under(model, key(text), condition, move)
    assert twin in (None, key(new(text)))
    stranded = Stranded(model, MODEL, managed, moves, is_complete=True)
    stranded.note_stored({key(text): condition})
    assert not (stranded.moved and stranded.as_status())
    return twin is not None, stranded.as_status() is not None


def test_the_applications_tuples_are_copied():
    assert fate(GRANT) == fate(BAN) == fate(BAN, condition=LIMIT) == (True, False)


def test_of_what_a_resource_keeps_only_a_ban_is_copied():
    assert fate(GRANT, owner("a", GRANT, stored=[GRANT])) == (False, True)
    assert fate(GRANT, retained=[GRANT]) == (False, True)
    assert fate(BAN, owner("a", BAN, stored=[BAN])) == (True, True)
    assert fate(BAN, retained=[BAN]) == (True, False)
    assert fate(BAN, owner("a", stored=[BAN])) == (False, False)


def test_a_twin_is_left_to_the_resource_that_declares_or_guards_it():
    assert fate(GRANT, owner("a", new(GRANT))) == (False, False)
    assert fate(GRANT, owner("a", **GUARD)) == (False, True)


@pytest.mark.parametrize("edit", [("max", "top"), ("[user, user with limit, t", "[user, t")])
def test_a_condition_that_the_new_model_refuses_is_not_copied(edit):
    model = compiled(new(DSL).replace(*edit))
    assert fate(BAN, model=model, condition=LIMIT) == (False, True)
    assert not moves_all(declared_moves(SETTINGS, MODEL, model), MODEL, model)


def test_a_scan_is_spared_only_if_everything_moves():
    assert moves_all(MOVES, MODEL, NEW)
    assert not moves_all(declared_moves(settings(owner="boss"), MODEL, NEW), MODEL, NEW)
    assert not Managed(owners_of(owner("a", new(GRANT)))).may_hold_back(MOVES)
    assert Managed(owners_of(owner("a", GRANT))).may_hold_back(MOVES)
    assert Managed(owners_of(owner("a", **GUARD))).may_hold_back(MOVES)
    assert Managed(owners_of(), {key(BAN)}).may_hold_back(MOVES)


def test_a_revert_expects_the_moves_that_are_under_way():
    status = {"migration": Migration("m", MOVES, ("1", "2")).as_status("S")}
    both = MOVES | {move.turned for move in MOVES}
    assert moves_to_expect(frozenset(), status, "S") == moves_to_expect(MOVES, {}, "S") == both
    assert moves_to_expect(frozenset(), status, "another") == set()


def test_a_context_is_refused_only_by_every_model_with_its_form():
    def refuses(model, text=BAN):
        live = StoredModel("1", MODEL)
        models = Models((ModelState("m", live, Edit(model, 0, 0)),), live)
        return is_refused(key(text), LIMIT, models)

    stricter = compiled(new(DSL).replace("max", "top"))
    assert refuses(stricter, new(BAN))
    assert not any([refuses(stricter), refuses(NEW, new(BAN)), refuses(MODEL, new(BAN))])


def test_a_migration_neither_merges_nor_splits():
    merged = compiled(DSL.replace("    define owner: [user]\n", ""))
    assert wrong_renames(settings(owner="cleared"), MODEL, merged) == (
        "applicationTuples: Migrate cannot merge or split, as doc#owner@user to doc#cleared@user"
        " would. Rename to a name that is not in use, or set Leave"
    )
    assert wrong_renames(settings(False, owner="cleared"), MODEL, merged) is None
    both = compiled(DSL.replace("    define owner: [user]\n", "").replace("cleared", "boss"))
    assert "merge" in wrong_renames(settings(owner="boss", cleared="boss"), MODEL, both)
    assert wrong_renames(SETTINGS, MODEL, NEW) is None


def test_a_new_stage_starts_its_scan_and_its_count_anew():
    feed = Position("token")
    under_way = Migration("m", MOVES, ("1", "2"), Stage.COPYING_GRANTS, 7, feed, "at", "end")
    fresh = Migration("m", MOVES, ("1", "2"), Stage.REMOVING, feed=feed)
    assert under_way.entering(Stage.REMOVING) == fresh
