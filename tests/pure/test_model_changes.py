"""One plan each, under models of shapes that the simulator does not draw."""

import math
from dataclasses import replace

import pytest

from fgaops.language.comparison import Comparison
from fgaops.language.model import StoredModel
from fgaops.planning.delegation import Scope
from fgaops.planning.desired import inference
from fgaops.planning.desired.renames import false_rename
from fgaops.planning.observed.models import Edit, ModelState
from fgaops.planning.status import ambiguity, renames_under_way, state_of_model
from tests.e2e.space import entry
from tests.pure.making import key, owner, plan_of
from tests.pure.outlines import draining, editing, model, outline, renames

A, BAN = "user:a viewer doc:1", "user:a blocked doc:1"
USERS = "[user, user with limit]"


def guarded(ban="blocked", *more, grant="viewer", types=USERS, **options):
    rule = f"can_view: {grant} but not {ban}"
    return model(f"{grant}: {USERS}", f"{ban}: {types}", rule, *more, **options)


OLD = guarded()


def inferred(new, old, *owners, **fields):
    plan = plan_of(*owners, models=editing(new, old, **fields))
    found = [" to ".join(list(r.as_status().values())[:2]) for r in renames_under_way("m", plan)]
    return found + list(filter(None, [ambiguity("m", plan)]))


SPLIT = model("viewer: [user]", "x: [user]", "y: [user]", "can_view: viewer but not (x or y)")


def test_a_ban_that_is_split_reaches_old_pods_from_either_half():
    assert inferred(SPLIT, OLD) == [
        "doc#blocked to doc#x",
        "doc#blocked to doc#y",
        "it is ambiguous what became of doc#blocked; say so in spec.renames",
    ]


def test_unless_the_tuples_tell():
    assert inferred(SPLIT, OLD, owner("a", "user:a y doc:1", stored=[BAN])) == [
        "doc#blocked to doc#y"
    ]


def test_a_grant_that_is_split_is_not_guessed():
    new = model("x: [user]", "y: [user]", "can_view: x or y")
    assert inferred(new, model("viewer: [user]", "can_view: viewer")) == []


@pytest.mark.parametrize("ban", ["blocked", "(blocked and viewer)"])
def test_a_ban_is_not_taken_for_a_milder_one(ban):
    old, new = (
        guarded("blocked", f"can_post: viewer but not {ban}"),
        guarded("muted", "can_post: viewer"),
    )
    moved = owner("a", "user:a muted doc:1", stored=[BAN])
    assert inferred(new, old, moved) == []
    assert inferred(old, new, owner("a", BAN, stored=["user:a muted doc:1"])) == [
        "doc#muted to doc#blocked"
    ]


@pytest.mark.parametrize(
    ("rule", "is_renamed"),
    [
        ("viewer but not (banned and other)", False),
        ("viewer but not (banned but not other)", False),
        ("(viewer but not banned) or other", False),
        ("viewer but not (banned or other)", True),
        ("(viewer but not banned) and other", True),
    ],
)
def test_nor_for_one_that_no_longer_denies_by_itself(rule, is_renamed):
    new = model(
        *(f"{name}: {USERS}" for name in ("viewer", "banned", "other")), f"can_view: {rule}"
    )
    found = inferred(new, OLD, owner("a", "user:a banned doc:1", stored=[BAN]))
    assert found == ["doc#blocked to doc#banned"] * is_renamed


def types(*names, ban="| define blocked: [user]| define can_view: viewer but not blocked"):
    return "|".join(f"type {name}| relations| define viewer: [user]{ban}" for name in names)


@pytest.mark.parametrize("file", [types("file"), types("file", ban="| define can_view: viewer")])
def test_what_the_tuples_tell_of_a_type_holds_for_its_bans(file):
    old, new = (model("x: [user]", above=t) for t in (types("page"), f"{file}|{types('cart')}"))
    moved = owner("a", "user:a viewer file:1", stored=["user:a viewer page:1"])
    assert inferred(new, old, moved) == ["page to file"]


def test_a_type_that_is_split_keeps_the_grants_of_both_halves():
    view, edit = (f"| define {r}: [user]| define can_{r}: {r}" for r in ("view", "edit"))
    old = model("x: [user]", above=f"type page| relations{view}{edit}")
    new = model("x: [user]", above=f"type file| relations{view}|type draft| relations{edit}")
    assert inferred(new, old) == ["page to draft", "page to file"]


@pytest.mark.parametrize(
    ("compiles", "renamed", "scope", "old_forms"),
    [
        (True, ["page to file"], "file:*", ["user:b blocked page:1", "user:a viewer page:1"]),
        (True, [], "file:*", ["user:a viewer page:1"]),
        (False, [], "file:*", []),
        (True, ["page to file"], "file:2", []),
    ],
)
def test_how_far_a_delegation_follows_a_renamed_type(compiles, renamed, scope, old_forms):
    old, new = (model("x: [user]", above=types(name)) for name in ("page", "file"))
    tuples = "user:a viewer file:1", "user:b blocked file:1"
    guest = owner("a", *tuples, stored=["user:a viewer page:1"], scope=Scope((scope,)))
    plan = plan_of(guest, models=editing(new if compiles else None, old, renamed=renamed))
    assert plan.desired.renames.pairs
    assert list(map(str, sorted(plan.desired.old_forms_of(guest)))) == old_forms


@pytest.mark.parametrize(("namespace", "is_kept"), [("n", True), ("another", False)])
def test_under_a_guess_it_covers_what_the_same_tenant_holds(namespace, is_kept):
    old, new = (model("x: [user]", above=types(name)) for name in ("page", "file"))
    ban, files = "user:b blocked page:1", Scope(("file:*",))
    holder = owner("a", stored=[ban], scope=files, metadata={"namespace": namespace})
    heir = owner("b", "user:b blocked file:1", scope=files)
    plan = plan_of(holder, heir, models=editing(new, old))
    assert list(map(str, plan.desired.old_forms_of(heir))) == [ban] * is_kept


def test_a_delegate_that_still_uses_the_old_name_keeps_what_it_has_and_gains_nothing():
    old, new = (model("x: [user]", above=types(name)) for name in ("page", "file"))
    has, asks = "user:a viewer page:1", "user:b viewer page:1"
    guest = owner("a", has, asks, stored=[has], scope=Scope(("file:*",)))
    plan = plan_of(guest, models=editing(new, old, is_held=True, renamed=["page to file"]))
    assert [str(one.key) for one in plan.diffs["a"].operations] == [asks]
    assert not plan.free("a")


def test_a_ban_that_keeps_its_name_on_a_renamed_type_reaches_old_pods_even_if_it_is_milder():
    rule = "viewer but not (blocked but not pardoned)"
    ban = f"| define blocked: [user]| define pardoned: [user]| define can_view: {rule}"
    old, new = (model("x: [user]", above=t) for t in (types("page"), types("file", ban=ban)))
    one = owner(
        "a", "user:a viewer file:1", "user:b blocked file:1", stored=["user:a viewer page:1"]
    )
    plan = plan_of(one, models=editing(new, old))
    assert "user:b blocked page:1" in map(str, plan.desired.old_forms_of(one))


def test_a_relation_in_spec_blocks_is_matched_by_its_mark():
    marks = frozenset({("doc", "frozen"), ("doc", "locked")})
    assert inferred(
        model("locked: [user]", "other: [user]"), model("frozen: [user]"), blocks=marks
    ) == ["doc#frozen to doc#locked"]


def teams(kind="team", relation="member", more=""):
    return f"type {kind}| relations|  define {relation}: [user]|  define all: {relation}|{more}"


def test_a_type_is_matched_by_the_names_of_its_relations():
    other = "type club| relations|  define guest: [user]"
    old = model("viewer: [team#member]", above=teams())
    assert inferred(model("viewer: [group#member]", above=teams("group", more=other)), old) == [
        "team to group"
    ]


def test_a_userset_is_matched_though_its_relation_holds_no_tuples():
    old = model("viewer: [team#all]", above=teams())
    new = model("viewer: [team#everyone]", above=teams().replace("all:", "everyone:"))
    assert inferred(new, old) == ["team#all to team#everyone"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("team#member", "team#all"),
        ("team#member", "team"),
        ("team:*", "team#member"),
        ("user", "team"),
        ("user", "user:*"),
    ],
)
def test_a_name_that_stays_has_not_been_renamed(before, after):
    old, new = (model(f"viewer: [{types}]", above=teams()) for types in (before, after))
    assert inferred(new, old) == []


def test_a_chain_leads_to_the_nearest_name_that_the_model_has():
    chain = ["doc#blocked to doc#x", "doc#x to doc#y", "doc#y to doc#z"]
    models = editing(guarded("y", "z: [user]"), OLD, renamed=chain)
    assert {new.relation for _, new in plan_of(models=models).desired.renames.pairs} == {"y"}


@pytest.mark.parametrize(
    ("new", "entries", "words"),
    [
        (
            guarded("banned"),
            ["a to b", "doc#blocked to doc#baned"],
            "[1]: the model has no doc#baned; fix or drop the entry",
        ),
        (
            guarded("banned", "blocked: [user]"),
            ["doc#blocked to doc#banned"],
            "[0]: the model still has doc#blocked; remove it, or drop the entry."
            " A later edit can use the name again",
        ),
        (guarded("y"), ["doc#blocked to doc#x", "doc#x to doc#y"], None),
        (OLD, ["doc#blocked to doc#viewer", "doc#viewer to doc#gone"], None),
        (guarded("blocked", "can_read: can_view"), ["doc#can_view to doc#can_read"], None),
        (
            guarded("blocked", "anyone: [user]", types="[user:*]"),
            ["doc#blocked to doc#anyone"],
            None,
        ),
    ],
)
def test_an_entry_that_the_edit_contradicts(new, entries, words):
    assert false_rename(renames(*entries), OLD, new) == (words and f"spec.renames{words}")


def test_a_finished_entry_holds_no_revocation_behind_a_broken_model():
    models = editing(None, OLD, is_held=True, renamed=["doc#viewer to doc#blocked"])
    assert outline(owner("a", BAN, stored=[A, BAN]), models=models) == [
        "the edit of FGAModel m to go live (FAULT) is held back; its status says why",
        "the revocation of a viewer (a dropped narrows) goes",
    ]


def test_what_no_model_takes_holds_its_users_grants_behind_a_broken_one():
    owners = owner("a", "user:a banned doc:1"), owner("b", A, "user:b viewer doc:1")
    assert outline(*owners, models=editing(None, OLD, is_held=True))[:9] == [
        "the edit of FGAModel m to go live (FAULT) is held back; its status says why",
        "the grant a banned (a declared narrows widens FAULT) waits until its FGATuple is cured",
        "  (TupleInvalid)",
        "the grant a viewer (b declared old widens) waits for the grant a banned by FGATuple",
        "  n/a, which waits until its FGATuple is cured (TupleInvalid)",
        "the grant b viewer (b declared old widens) goes",
        "a: TupleInvalid!: spec.tuples[0]: a banned: type 'doc' has no relation 'banned' | The",
        "  edit of FGAModel m is held back; renamed tuples stay.",
    ]


def test_tuples_wait_for_a_model_that_is_still_compiling():
    assert outline(owner("a", "user:a banned doc:1"), models=editing(None, OLD)) == [
        "the edit of FGAModel m to go live (GATE) waits for its gates",
        "the grant a banned (a declared narrows widens FAULT) waits until its FGATuple is cured",
        "  (ModelNotReady)",
        "a: ModelNotReady: waiting for FGAModel m to go live",
    ]


def test_a_sound_edit_is_waited_for_through_its_gates():
    models = editing(guarded("banned"), OLD, is_cleared=False)
    assert outline(owner("a", "user:a banned doc:1", stored=[BAN]), models=models) == [
        "the edit of FGAModel m to go live (GATE) waits for its gates",
        "the block a banned (a renamed narrows) waits for the edit of FGAModel m to go live",
        "a: ModelNotReady: waiting with 1 change: the block a banned waits for the edit of",
        "  FGAModel m to go live",
    ]


def test_an_exclusive_is_cured_only_by_an_edit_that_has_its_relation():
    def fault(relation):
        one = owner("a", exclusive=[{"object": "doc:1", "relation": relation}])
        state = plan_of(one, models=editing(guarded("banned"), OLD)).desired.fits["a"].fault
        return state and state.reason

    assert [fault("banned"), fault("baned")] == [None, "TupleInvalid"]


def test_a_tuple_takes_the_edit_that_is_nearest_to_going_live():
    new = guarded("blocked", "owner: [user]")
    edits = {"held": Edit(new, 0, 0, is_held=True), "testing": Edit(new, 0, 0)}
    others = [ModelState(name, edit=edit) for name, edit in edits.items()]
    owners = (
        owner("a", "user:a owner doc:1"),
        owner("b", "user:b owner doc:1", modelRef={"name": "testing"}),
    )
    plan = plan_of(*owners, models=editing(new, OLD, others=others))
    assert [operation.needs[0] for operation in plan.order.tuples] == ["m", "testing"]


def test_an_edit_of_another_model_does_not_excuse_a_typo():
    other = ModelState("other", StoredModel("other", OLD))
    models = editing(guarded("blocked", "owner: [user]"), OLD, others=[other])
    assert (
        plan_of(
            owner("a", "user:a owner doc:1", modelRef={"name": "other"}), models=models
        ).order.tuples
        == []
    )


CONDITIONAL, PLAIN = guarded(types="[user with limit]"), guarded(types="[user]")


def test_a_new_condition_is_written_under_the_bridge():
    one = owner("a", entry(BAN, max=1), stored=[BAN])
    plan = plan_of(one, models=editing(CONDITIONAL, PLAIN))
    assert [o.is_ahead_of_its_model for o in plan.order.tuples] == [True, False]
    assert outline(one, models=editing(CONDITIONAL, PLAIN))[:7] == [
        "a bridge to the edit of FGAModel m goes",
        "the edit of FGAModel m to go live waits for the block a blocked by FGATuple n/a, which",
        "  waits for a bridge to the edit of FGAModel m",
        "the block a blocked (a renamed limit narrows) waits for a bridge to the edit of",
        "  FGAModel m",
        "the lift of a blocked (a declared widens) waits for the edit of FGAModel m to go live",
        "a: ModelNotReady: waiting with 2 changes: the lift of a blocked waits for the edit of",
    ]


def test_so_is_a_grants():
    old, new = model("viewer: [user]"), model("viewer: [user with limit]")
    assert outline(owner("a", entry(A, max=1), stored=[A]), models=editing(new, old))[:6] == [
        "a bridge to the edit of FGAModel m goes",
        "the edit of FGAModel m to go live waits for the grant a viewer by FGATuple n/a, which",
        "  waits for a bridge to the edit of FGAModel m",
        "the grant a viewer (a renamed limit widens) waits for a bridge to the edit of FGAModel",
        "  m",
        "the revocation of a viewer (a declared narrows) waits for the grant a viewer, which",
    ]


def test_an_old_form_keeps_its_condition_if_the_former_model_lacks_the_new_one():
    banned = "user:a banned doc:1"
    one = owner(
        "a",
        entry(banned, max=1),
        entry("user:b banned doc:1", max=1),
        stored=[BAN],
        limited=[banned],
    )
    plan = plan_of(
        one, models=draining(guarded("banned"), PLAIN, renamed=["doc#blocked to doc#banned"])
    )
    assert {k: c for k, c in plan.desired.wanted["a"].items() if k.relation == "blocked"} == {
        key(BAN): None
    }


def test_only_the_condition_that_a_model_restricts_waits_for_it():
    old, new = model(f"viewer: {USERS}"), model("viewer: [user]")
    owners = owner("a", A), owner("b", entry("user:b viewer doc:1", max=1))
    assert outline(*owners, models=editing(new, old, is_held=True))[:5] == [
        "the edit of FGAModel m to go live (FAULT) is held back; its status says why",
        "the grant a viewer (a declared old widens) goes",
        "the grant b viewer (b declared old limit widens) waits for the edit of FGAModel m to",
        "  go live, which is held back; its status says why",
        "b: ModelNotReady!: waiting with 1 change: the grant b viewer waits for the edit of",
    ]


def test_a_model_waits_only_for_the_revocation_of_the_condition_that_it_revives():
    old, new = model("viewer: [user with limit]"), model(f"viewer: {USERS}")
    waits = [
        len(plan.order.before(plan.order.models[0]))
        for fields in ({"stored": [A]}, {"limited": [A]}, {"pending": [A]})
        for plan in [plan_of(owner("a", **fields), models=editing(new, old))]
    ]
    assert waits == [1, 0, 1]


def test_a_promotion_to_a_role_of_the_next_model_waits_for_it():
    old = model("viewer: [user]", "can_view: viewer")
    new = model("viewer: [user]", "editor: [user]", "guest: [user]", "can_view: viewer or editor")
    one = owner("a", "user:a editor doc:1", "user:b guest doc:1", stored=[A, "user:b viewer doc:1"])
    assert outline(one, models=editing(new, old, is_cleared=False)) == [
        "the edit of FGAModel m to go live (GATE) waits for its gates",
        "the revocation of a viewer (a dropped narrows) waits for the grant a editor, which",
        "  waits for the edit of FGAModel m to go live",
        "the revocation of b viewer (a dropped narrows) goes",
        "the grant a editor (a declared widens) waits for the edit of FGAModel m to go live",
        "the grant b guest (a declared widens) waits for the edit of FGAModel m to go live",
    ]


def test_a_drain_that_has_not_begun_says_why():
    new = model("viewer: [user]", "cleared: [user]", "can_view: viewer and cleared")
    old = model("viewer: [user]", "gone: [user]", "can_view: viewer")
    assert outline(
        owner("a", A), owner("b", "user:b cleared doc:1"), models=draining(new, old, None)
    ) == [
        "FGAModel m to publish its new ID (FAULT) has not happened yet; its status says why",
        "the grant a viewer (a declared new widens) waits for FGAModel m to publish its new ID,",
        "  which has not happened yet; its status says why",
        "the grant b cleared (b declared new widens) goes",
        "a: ModelNotReady: waiting with 1 change: the grant a viewer waits for FGAModel m to",
        "  publish its new ID, which has not happened yet; its status says why",
    ]


def test_a_bridge_waits_for_the_revocation_of_what_it_would_revive():
    new = guarded("banned", "owner: [user]")
    one = owner("a", "user:a banned doc:1", stored=[BAN, "user:b owner doc:1"])
    assert outline(one, models=editing(new, OLD), now=0.5)[:4] == [
        "a bridge to the edit of FGAModel m waits for the revocation of b owner by FGATuple",
        "  n/a, which waits for the rest of the apply",
        "the edit of FGAModel m to go live (WINDOW) waits for the rest of the apply",
        "the revocation of b owner (a dropped narrows WINDOW) waits for the rest of the apply",
    ]


def test_a_model_may_drop_the_blocks_of_a_faulty_resource_that_has_renamed_them():
    def state(*tuples, **fields):
        plan = plan_of(
            owner("a", "user:a typo doc:2", *tuples, **fields),
            models=editing(guarded("banned"), OLD),
        )
        return state_of_model(plan.order.models[-1], plan).reason

    assert state(stored=[BAN]) == "BreakingChange"
    assert (
        state("user:a banned doc:1", stored=[BAN])
        == state(stored=[A])
        == state(BAN, stored=[BAN])
        == "Progressing"
    )


def test_a_request_restores_a_model_over_someone_elses():
    models = replace(editing(OLD, OLD), latest=StoredModel("foreign", SPLIT), is_latest_ours=False)
    actions = [
        [str(one) for one in plan_of(models=replace(models, states=(state,))).order.models]
        for asked in (False, True)
        for state in [replace(models.states[0], edit=None, is_requested=asked)]
    ]
    assert actions == [[], ["FGAModel m to be the latest again"]]


def test_a_demotion_does_not_wait_for_its_new_role():
    roles = model("editor: [user]", "viewer: [user] or editor")
    owners = (
        owner("a", stored=["user:a editor doc:1", "user:b viewer doc:1"]),
        owner("b", A, "user:b editor doc:1", suspend=True),
    )
    assert outline(*owners, model=roles)[:2] == [
        "the revocation of a editor (a dropped narrows) goes",
        "the revocation of b viewer (a dropped narrows) waits for the grant b editor by",
    ]


@pytest.mark.parametrize("compiles", [True, False])
def test_a_rename_is_inferred_in_a_large_edit_without_trying_every_pair(compiles, monkeypatch):
    tried, alike = [], inference._alike

    def counted(old, added, before, after):
        tried.extend(added := list(added))
        return alike(old, added, before, after)

    monkeypatch.setattr(inference, "_alike", counted)
    old = guarded("blocked", *(f"r{n}: [user]" for n in range(600)))
    new = guarded("banned", *(f"a{n}: [user]" for n in range(600))) if compiles else None
    others = owner("b", *(f"user:b a{n} doc:1" for n in range(600)))
    renamed = owner("a", "user:a banned doc:1", stored=[BAN])
    assert inferred(new, old, renamed, others) == ["doc#blocked to doc#banned"]
    assert len(tried) < 2000


def test_comparing_a_chain_of_roles_takes_a_few_steps_for_each():
    roles = ["r0: [user]", *(f"r{n}: [user] or r{n - 1} or r{n} from up" for n in range(1, 40))]
    comparison = Comparison(model("up: [doc]", *roles), model("up: [doc]", *roles, "new: [user]"))
    assert comparison.excess() == set()
    assert len(comparison._known) < 20 * len(roles)


@pytest.mark.parametrize(("scope", "end"), [({}, math.inf), ({"scope": Scope(("doc:*",))}, 12)])
def test_a_model_has_a_deadline_only_for_a_delegate(scope, end):
    renamed = owner("a", "user:a reader doc:1", stored=[A], **scope)
    models = editing(guarded(grant="reader"), OLD, renamed=["doc#viewer to doc#reader"])
    assert plan_of(renamed, models=models, now=5).wake_at == end


def test_of_two_new_forms_the_same_one_decides_the_old_in_any_order():
    new = model(
        f"x: {USERS}", f"y: {USERS}", f"viewer: {USERS}", "can_view: viewer but not (x or y)"
    )
    models = draining(new, OLD, renamed=["doc#blocked to doc#x", "doc#blocked to doc#y"])
    bans = ["user:a x doc:1", entry("user:a y doc:1", max=1)]
    plans = (plan_of(owner("a", *order), models=models) for order in (bans, bans[::-1]))
    assert len({plan.desired.wanted["a"][key(BAN)] for plan in plans}) == 1
