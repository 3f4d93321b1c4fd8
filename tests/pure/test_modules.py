"""Which changes of FGAModules are admitted, by the compiler alone."""

import random

import pytest

from fgaops.planning.modules.admission import admit
from fgaops.planning.modules.composer import Composer
from fgaops.planning.modules.parts import Part, as_record, recorded, recovered
from fgaops.planning.modules.proposals import Proposals
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Ref
from tests.e2e.teams import CORE, module


def spec_of(core=CORE):
    modules = [{"file": "core.fga", "dsl": core}]
    return ModelSpec.model_validate({"storeRef": {"name": "s"}, "modules": modules})


def parts(texts):
    """Each name is a team with one module. None is a removal."""
    refs = {Ref(name, name): lines for name, lines in texts.items()}
    return {ref: lines and Part(ref, module(ref.name, *lines)) for ref, lines in refs.items()}


def judged(live, changes, core=CORE, live_core=None, is_rebuilt=False):
    """The names that are admitted, and the first line of what each other is told."""
    before = Composer(spec_of(live_core or core), {}, Proposals(parts(live)), None).compose([])
    model = None if is_rebuilt else before.model
    composer = Composer(spec_of(core), {}, Proposals(parts(live), parts(changes)), model)
    found = admit(composer.proposals, composer.proposals.changes, composer.objection_to)
    told = {r.name: one.objection.message.split("\n")[0] for r, one in found.refused.items()}
    return {ref.name for ref in found.admitted}, told


@pytest.mark.parametrize("seed", range(30))
def test_exactly_those_are_admitted_that_build_on_nothing_broken(seed):
    dice, names = random.Random(seed), list("abcdefg")
    needs = {name: dice.sample(names, dice.randrange(3)) for name in names}
    broken = set(dice.sample(names, dice.randrange(3)))
    texts = {
        name: [
            f"type {name}",
            *(f"r{n}: [{n}]" for n in needs[name]),
            *["x: [no]"] * (name in broken),
        ]
        for name in dice.sample(names, len(names))
    }
    for _ in names:
        broken |= {name for name in names if broken.intersection(needs[name])}
    admitted, told = judged({}, texts)
    assert (admitted, told.keys()) == ({*names} - broken, broken)


def test_a_name_stays_with_its_holder_though_the_thief_is_older_and_both_change():
    changes = {"thief": ["type t"], "holder": ["type t", "type u"]}
    assert judged({"holder": ["type t"]}, changes) == (
        {"holder"},
        {"thief": "FGAModule thief/thief:2:6: type 't' is already defined"},
    )


def test_a_type_moves_between_modules_in_one_step_beside_a_broken_one():
    live = {"a": ["type t"], "user": ["type u", "r: [t]"]}
    changes = {"a": None, "b": ["type t"], "c": ["type c", "r: [no]"]}
    assert judged(live, changes)[0] == {"a", "b"}


@pytest.mark.parametrize(
    ("defines", "uses"),
    [
        (["condition c(x: int) {x > 1}"], "r: [user with c]"),
        (["extend type org", "c: [user]"], "r: [org#c]"),
    ],
)
def test_a_dropped_name_is_not_taken_up_while_a_third_uses_it(defines, uses):
    changes = {"a": ["type a"], "b": defines}
    admitted, told = judged({"a": defines, "user": ["type u", uses]}, changes)
    assert admitted == set()
    assert "'c' was defined by module a, and u#r still uses it" in told["b"]
    assert judged({"a": defines}, changes) == ({"a", "b"}, {})


def test_the_owners_dropped_condition_is_not_supplied_by_a_team():
    core = CORE.replace("[user]", "[user with c]")
    own, theirs = core + "condition c(x: int) {x > 1}", ["condition c(x: int) {true}"]
    assert judged({}, {"b": theirs}, core, own)[0] == set()


def test_a_module_keeps_the_ban_that_another_reads_from_a_parent():
    reader = ["type d", "parent: [d, f]", "banned: [user] or banned from parent"]
    admitted, told = judged({"d": reader, "f": ["type f", "banned: [user]"]}, {"f": ["type f"]})
    assert admitted == set()
    assert "d#banned reads 'banned' of 'f', which must keep it" in told["f"]


@pytest.mark.parametrize("is_rebuilt", [False, True])
def test_so_does_one_that_added_it_to_anothers_type(is_rebuilt):
    own = ["type f", "banned: [user]"]
    live = {"d": ["type d", "parent: [org, f]", "out: banned from parent"]}
    live["f"] = [*own, "extend type org", "banned: [user]"]
    admitted, told = judged(live, {"f": own}, is_rebuilt=is_rebuilt)
    assert admitted == set()
    assert "d#out reads 'banned' of 'org'" in told["f"]


def test_another_may_build_on_an_extension_by_naming_it():
    reader = ["type d", "parent: [org]", "r: extra from parent"]
    assert judged({}, {"d": reader, "e": ["extend type org", "extra: [user]"]}) == ({"d", "e"}, {})


def test_the_hundred_and_first_is_turned_down():
    live = {f"t{n}": [f"type t{n}"] for n in range(99)}
    admitted, told = judged(live, {"older": ["type a"], "newer": ["type b"]})
    assert (admitted, told) == (
        {"older"},
        {"newer": "an FGAModel takes 100 FGAModules; merge some"},
    )


def test_the_record_and_the_store_both_give_the_parts_back():
    ref = Ref("team", "a.b")
    live = {ref: Part(ref, module("a", "type a", "r: [user]") + "# naïve\n", b'{"tests":[]}', 7)}
    assert recorded(as_record(live.values())) == live
    assert recorded(as_record(live.values()))[ref].generation == 7
    model = Composer(spec_of(), {}, Proposals(live), None).compose([]).model
    assert recovered(model).keys() == {ref}
    again = Composer(spec_of(), {}, Proposals(recovered(model)), None).compose([]).model
    assert again.digest == model.digest


def test_modules_join_only_a_modular_model():
    spec = ModelSpec.model_validate({"storeRef": {"name": "s"}, "dsl": "model"})
    composer = Composer(spec, {}, Proposals(parts({"a": ["type a"]})), None)
    assert composer.objection_to([]).message.strip() == (
        "spec:1:1: FGAModules can join only a model that is given as modules or by an fga.mod"
    )


def test_each_crossing_is_told_with_its_place():
    reader = ["type d", "parent: [d, org]", "out: [user] or out from parent"]
    holder, user = ["extend type org", "c: [user]"], ["type u", "r: [org#c]"]
    parent = ["type f", "out: [user]"]
    told = [
        judged({"d": reader}, {"b": ["extend type org", "out: [user]"]})[1]["b"],
        judged({"a": holder, "u": user}, {"a": ["type a"], "b": holder})[1]["b"],
        judged({"d": [one.replace("org", "f") for one in reader], "f": parent}, {"f": ["type f"]})[
            1
        ]["f"],
    ]
    assert told == [
        "FGAModule b/b:4:12: 'out' would change what d#out means, which reads `out from parent`;"
        " choose another name",
        "FGAModule b/b:4:12: 'c' was defined by module a, and u#r still uses it; choose another"
        " name",
        "FGAModule d/d:5:27: d#out reads 'out' of 'f', which must keep it",
    ]


def test_a_team_may_do_to_its_own_what_it_may_not_do_to_anothers():
    reader = ["type d", "parent: [d, org]", "out: [user] or out from parent"]
    assert judged({"d": reader}, {"d": [*reader, "extend type org", "out: [user]"]})[0] == {"d"}
    lone = ["type d", "parent: [d, f]", "out: [user] or out from parent", "type f"]
    assert judged({"d": [*lone, "out: [user]"]}, {"d": lone})[0] == {"d"}
    holder, user = ["extend type org", "c: [user]"], ["type u", "r: [org#c]"]
    assert judged({"a": holder, "u": user}, {"a": [*holder, "type a"]})[0] == {"a"}
