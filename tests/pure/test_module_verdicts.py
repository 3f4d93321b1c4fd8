"""From FGAModules as they are applied to what each is told."""

import base64
import random

import pytest

from fgaops.planning.candidate import Candidate
from fgaops.planning.modules import admission, verdicts
from fgaops.planning.modules import composer as composing
from fgaops.planning.modules.composer import Composer, Objection
from fgaops.planning.modules.consent import Consent
from fgaops.planning.modules.parts import Part, as_record, file_of, ref_of
from fgaops.planning.modules.proposals import Submission, proposals_of
from fgaops.resources.conditions import Reason
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Kind, Ref
from tests.e2e.teams import CORE, module
from tests.pure.making import cache_of, resource
from tests.pure.test_modules import spec_of
from tests.stories.telling import wrapped

ALLOWED = [
    {"namespace": "a", "types": ["a*"], "extend": ["org"]},
    {"namespace": "b", "types": ["b*"]},
]
A, B = Ref("a", "a"), Ref("b", "b")
USES_A = ("type b", "r: [a]")
TESTS = [{"check": [{"user": "user:u", "object": "org:1", "assertions": {"member": False}}]}]


def applied(namespace, *lines, name=None, deleted=False, generation=2, **spec):
    source = {} if spec.keys() & {"dsl", "configMapRef"} else {"dsl": module(namespace, *lines)}
    metadata = {"namespace": namespace, "uid": f"{namespace}/{name}", "generation": generation}
    metadata |= {"deletionTimestamp": "now"} if deleted else {}
    spec = {"modelRef": {"namespace": "n", "name": "m"}, **source, **spec}
    return resource(Kind.MODULE, name or namespace, metadata=metadata, spec=spec)


def part(namespace, *lines, generation=1):
    return Part(Ref(namespace, namespace), module(namespace, *lines), generation=generation)


class Scene:
    def __init__(self, *modules, live=(), allowed=ALLOWED, core=CORE, files=(), unseen=(), **own):
        spec = {"storeRef": {"name": "s"}, "modules": [{"file": "core.fga", "dsl": core}]}
        spec |= {"allowedModules": allowed, **own}
        status = as_record(live) if live else {}
        self.modules, self.model = modules, resource(Kind.MODEL, "m", spec=spec, status=status)
        submissions = [Submission.of(cache_of(*files), one) for one in modules]
        parts, consent = {one.ref: one for one in live}, Consent.of(self.model)
        proposals = proposals_of(parts, submissions, consent, {*unseen})
        model = Composer(spec_of(), {}, proposals, None).compose([]).model
        self.composer = Composer(self.model.spec(ModelSpec), {}, proposals, model)

    def admit(self, judge=None, aside=None):
        judge = judge or self.composer.objection_to
        return admission.admit_others_first(self.composer, aside or {}, judge)

    def told(self, found=None, unread=frozenset()):
        found, composer, lines = found or self.admit(), self.composer, []
        parts = composer.proposals.applied(found.admitted)
        lines.append("with " + ", ".join(f"{p.ref}@{p.generation}" for p in parts))
        states = {m.ref: verdicts.verdict_on(self.model, composer, found, m) for m in self.modules}
        for name, state in (states | {"m": verdicts.withdrawal_wait(composer, found)}).items():
            if state:
                phase = "wrong" if state.is_wrong else state.phase.name.lower()
                lines.append(f"{name} {phase}, {state.reason}: {state.message}")
        lines += verdicts.notes_of(composer, found, unread)
        for ref, edit in admission.held_edits(composer, found, {}, 7).items():
            assert (edit.since, edit.edited_at, edit.is_held) == (7, 7, True)
            about = sorted(edit.scope) if edit.candidate else (edit.scope, edit.types.patterns)
            lines.append(f"held {ref}: {about}")
        return [piece for line in lines for piece in wrapped(line)]


def test_a_live_module_is_ready_once_its_generation_is_on_record():
    live = [part("a", "type a"), part("b", "type b")]
    modules = applied("a", "type a", generation=1), applied("b", "type b")
    assert Scene(*modules, live=live).told() == [
        "with a/a@1, b/b@2",
        "a/a ready, Reconciled: part of FGAModel n/m",
    ]


def test_a_broken_edit_leaves_the_last_good_text():
    modules = applied("a", "type a", "r: [no]"), applied("b", "type b", "r: [")
    assert Scene(*modules, live=[part("a", "type a")]).told() == [
        "with a/a@1",
        "a/a wrong, ModelInvalid: spec.dsl:4:16: a#r: the type 'no' is not defined |",
        "   define r: [no] | Its last good text stays in the model.",
        "b/b stalled, ModelInvalid: spec.dsl:4:16: expected a type, found the end of the line",
        "   |     define r: [",
        "these FGAModules are not Ready: a/a, b/b",
        "held a/a: (frozenset(), ('a*',))",
    ]


def test_what_a_namespace_is_not_allowed():
    modules = applied("a", "type b"), applied("b", "extend type org", "r: [user]"), applied("c")
    assert Scene(*modules, live=[part("a", "type a")]).told() == [
        "with a/a@1",
        "a/a wrong, ModuleNotAllowed: spec.dsl:2:6: namespace a may not define the type 'b';",
        "   the FGAModel's owner can allow that in spec.allowedModules |     type b | Its",
        "   last good text stays in the model.",
        "b/b wrong, ModuleNotAllowed: spec.dsl:2:13: namespace b may not extend the type",
        "   'org'; the FGAModel's owner can allow that in spec.allowedModules |     extend",
        "   type org | The model has none of this module.",
        "c/c wrong, ModuleNotAllowed: no FGAModel n/m lists namespace c in",
        "   spec.allowedModules | The model has none of this module.",
        "these FGAModules are not Ready: a/a, b/b, c/c",
        "held a/a: (frozenset(), ('a*',))",
    ]


def test_what_is_no_module():
    ours = applied("a", "type a", "fgaops_r: [user]", name="x")
    whole = applied("a", name="y", dsl="model\n schema 1.1\ntype a")
    assert Scene(ours, whole, applied("b", dsl="module core\ntype b")).told() == [
        "with",
        "a/x stalled, ModelInvalid: spec.dsl:4:12: a relation's name may not start with",
        "   fgaops_ |     define fgaops_r: [user]",
        "a/y stalled, ModelInvalid: spec.dsl:2:9: not a module; start the file with 'module",
        "   NAME' |     schema 1.1",
        "b/b wrong, ModelInvalid: spec.dsl:1:8: the module name 'core' is another's; choose a",
        "   new one |     module core",
        "these FGAModules are not Ready: a/x, a/y, b/b",
    ]


def test_a_suspended_module_and_one_of_a_later_release_keep_their_text():
    modules = applied("a", "type a2", suspend=True), applied("b", "type b2", later=1)
    assert Scene(*modules, live=[part("a", "type a"), part("b", "type b")]).told() == [
        "with a/a@1, b/b@1",
        "a/a suspended, Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "b/b wrong, UnknownField: this version of fgaops does not know spec.later. Upgrade",
        "   it; until then it writes nothing new for this resource | Its last good text stays",
        "   in the model.",
        "these FGAModules are not Ready: b/b",
        "held a/a: (frozenset(), ('a*',))",
        "held b/b: (frozenset(), ('b*',))",
    ]


def test_a_text_in_a_config_map_is_told_by_its_key():
    data = {
        "ok.fga": module("a", "type a"),
        "bad.fga": "module x\ntype",
        "u.fga": module("u", *USES_A),
    }
    files = [resource(Kind.CONFIG_MAP, "c", metadata={"namespace": "a"}, data=data)]
    keys = ("ok", "bad", "u", "none")
    modules = (applied("a", name=k, configMapRef={"name": "c", "key": f"{k}.fga"}) for k in keys)
    assert Scene(*modules, files=files).told() == [
        "with a/ok@2",
        "a/bad wrong, ModelInvalid: bad.fga:2:5: expected a name, found the end of the line |",
        "   type",
        "a/u wrong, ModuleNotAllowed: u.fga:2:6: namespace a may not define the type 'b'; the",
        "   FGAModel's owner can allow that in spec.allowedModules |     type b | The model",
        "   has none of this module.",
        "a/none wrong, SourceNotFound: ConfigMap c has no key none.fga; it has bad.fga,",
        "   ok.fga, u.fga",
        "these FGAModules are not Ready: a/bad, a/none, a/u",
    ]


def test_the_limits_of_one_module():
    noise = base64.b85encode(random.Random(0).randbytes(50_000)).decode()
    data = {"long": "module a\n" + "#\n" * 40_000, "noisy": f"module a\n# {noise}"}
    files = [resource(Kind.CONFIG_MAP, "c", metadata={"namespace": "a"}, data=data)]
    many = [{"check": [TESTS[0]["check"][0] | {"user": None, "users": ["user:u"] * 100}]}] * 30
    modules = (
        applied("a", name="long", configMapRef={"name": "c", "key": "long"}),
        applied("a", name="noisy", configMapRef={"name": "c", "key": "noisy"}),
        applied("b", "type b", tests=many),
    )
    assert Scene(*modules, files=files).told() == [
        "with",
        "a/long wrong, TooLarge: the module has 80,009 characters, and the limit is 65,536;",
        "   split it",
        "a/noisy wrong, TooLarge: the module has 67,752 bytes of text and tests, compressed,",
        "   and the limit is 65,536; split it",
        "b/b stalled, TooLarge: the module has 3,000 assertions, and the limit is 2,000;",
        "   split it",
        "these FGAModules are not Ready: a/long, a/noisy, b/b",
    ]


@pytest.mark.parametrize("gone", [[], [applied("a", "type a", deleted=True)]])
def test_a_deleted_module_leaves(gone):
    assert Scene(*gone, live=[part("a", "type a")]).told() == ["with"]


def test_unless_another_builds_on_it():
    modules = applied("a", "type a", deleted=True), applied("b", *USES_A, generation=1)
    assert Scene(*modules, live=[part("a", "type a"), part("b", *USES_A)]).told() == [
        "with a/a@1, b/b@1",
        "a/a reconciling, ModuleInUse: it stays in the model for FGAModule b/b to stop",
        "   building on it: | FGAModule b/b:4:16: b#r: the type 'a' is not defined |",
        "   define r: [a]",
        "b/b ready, Reconciled: part of FGAModel n/m",
        "these FGAModules are not Ready: a/a",
    ]


def test_or_the_fgamodel_does():
    core = f"{CORE}\ntype own\n relations\n  define r: [a]\n"
    scene = Scene(
        applied("a", "type a"), live=[part("a", "type a")], core=core, allowed=ALLOWED[1:]
    )
    assert scene.told() == [
        "with a/a@1",
        "a/a wrong, ModuleNotAllowed: no FGAModel n/m lists namespace a in",
        "   spec.allowedModules | it stays in the model for the FGAModel's own text to stop",
        "   building on it: | core.fga:9:14: own#r: the type 'a' is not defined |     define",
        "   r: [a]",
        "m reconciling, ModuleInUse: FGAModule a/a is no longer allowed, but it stays in the",
        "   model for the FGAModel's own text to stop building on it: | core.fga:9:14: own#r:",
        "   the type 'a' is not defined |     define r: [a]",
        "these FGAModules are not Ready: a/a",
    ]


def test_or_a_test_needs_it():
    scene = Scene(applied("a", "type a", deleted=True), live=[part("a", "type a")])
    failure = Objection(Reason.TESTS_FAILED, "a test fails")
    assert scene.told(scene.admit(lambda refs: failure if refs else None)) == [
        "with a/a@1",
        "a/a wrong, TestsFailed: it stays in the model; without it, a test fails",
        "these FGAModules are not Ready: a/a",
    ]


def test_one_that_is_not_seen_stays():
    live = [part("a", "type a"), part("b", "type b", generation=0)]
    assert Scene(live=live, unseen=[A]).told(unread={"a", "z"}) == [
        "with a/a@1, b/b@0",
        "it keeps the store's text of FGAModules that do not name it yet: b/b",
        "the operator cannot read the FGAModules of namespace a, z",
    ]


@pytest.mark.parametrize("lines", [["type a"], ["type a", "r: [no]"]])
def test_a_renamed_fgamodule_goes_only_with_its_successor(lines):
    modules = applied("a", "type a", deleted=True), applied("a", *lines, name="new")
    told = Scene(*modules, live=[part("a", "type a")]).told()
    assert told[0] == ("with a/a@1" if lines[1:] else "with a/new@2")
    wait = "a/a reconciling, ModuleInUse: it stays in the model until FGAModule a/new can take"
    assert " ".join(told[1:]).startswith(wait) == bool(lines[1:])


def test_a_text_without_consent_leaves_though_its_successor_is_broken():
    scene = Scene(applied("b", "type b", "r: [no]"), live=[part("b", "type x")])
    assert scene.told() == [
        "with",
        "b/b wrong, ModelInvalid: spec.dsl:4:16: b#r: the type 'no' is not defined |",
        "   define r: [no]",
        "these FGAModules are not Ready: b/b",
    ]


def test_the_fgamodels_own_mistake_is_no_modules():
    scene = Scene(applied("a", "type a"), blocks=["org#nothing"])
    assert scene.admit().baseline.reason is Reason.INVALID_SPEC
    assert scene.told() == [
        "with",
        "these FGAModules are not Ready: a/a",
    ]


def failing(scene, ref):
    failure = Objection(Reason.TESTS_FAILED, f"FGAModule {ref}, a test fails", frozenset([ref]))
    return lambda refs: scene.composer.objection_to(refs) or (failure if ref in refs else None)


def test_a_change_that_fails_a_gate_is_held_with_its_relations():
    scene = Scene(applied("a", "type a", "new: [user]"), live=[part("a", "type a", "old: [user]")])
    found = scene.admit(failing(scene, A))
    assert scene.told(found) == [
        "with a/a@1",
        "a/a wrong, TestsFailed: a test fails | Its last good text stays in the model.",
        "these FGAModules are not Ready: a/a",
        "held a/a: [('a', 'new'), ('a', 'old')]",
    ]
    before = admission.held_edits(scene.composer, found, {}, 1)
    assert admission.held_edits(scene.composer, found, before, 2)[A] is before[A]


def test_it_is_set_aside_until_it_changes_or_nothing_else_does():
    first = Scene(applied("a", "type a"))
    earlier = first.composer, first.admit(failing(first, A))
    alone, beside = Scene(*first.modules), Scene(*first.modules, applied("b", "type b"))
    aside = admission.set_aside(beside.composer, *earlier, ())
    assert (beside.admit(aside=aside).admitted, alone.admit(aside=aside).admitted) == ([B], [A])
    for scene, admitted in ((alone, []), (beside, [B])):
        expected = admission.expected_admission(scene.composer, aside)
        assert expected == (admitted, aside, None)
    assert admission.set_aside(Scene(applied("a", "type a2")).composer, *earlier, ()) == {}


def test_one_that_keeps_changing_lets_the_others_go_first():
    scene = Scene(applied("a", "type a"), applied("b", "type b"))
    aside = admission.set_aside(scene.composer, None, scene.admit(), [A])
    assert scene.told(admission.expected_admission(scene.composer, aside)) == [
        "with b/b@2",
        "a/a reconciling, Progressing: it keeps changing, so the others' changes go first",
        "these FGAModules are not Ready: a/a",
        "held a/a: []",
    ]
    assert admission.expected_admission(Scene(scene.modules[0]).composer, aside).admitted == [A]


def test_a_modules_tests_go_with_it():
    found = Scene(applied("a", "type a", tests=TESTS), applied("b", "type b")).composer.compose(
        [A, B]
    )
    assert isinstance(found, Candidate)
    assert {name: len(suite.tests) for name, suite in found.suites.items()} == {"FGAModule a/a": 1}


def test_a_failure_points_at_its_module():
    parts = [part("a", "condition c(x: int) {y}"), part("b", "type b")]
    found = composing.server_objection("bad 'c'", parts)
    assert (found.reason, found.modules) == (Reason.MODEL_INVALID, {A})
    assert found.message.startswith("FGAModule a/a:2:11: bad 'c'")
    assert composing.server_objection("bad", parts) == Objection(Reason.MODEL_INVALID, "bad")
    failure = "FGAModule b/b, a test fails"
    assert composing.tests_objection(failure, parts) == (Reason.TESTS_FAILED, failure, {B}, ())


def test_a_module_that_the_fgamodel_has_taken_in_is_not_inherited():
    inherited = {A: Part(A, "module core\ntype a"), B: part("b", "type b")}
    assert composing.not_its_own(inherited, spec_of(), {}) == {B: inherited[B]}


def test_a_files_name_leads_back_to_its_fgamodule():
    assert ref_of(name := file_of(Ref("a", "x.y"))) == Ref("a", "x.y")
    assert (name, ref_of("core.fga")) == ("fgamodule/a/x_y.fga", None)
    assert len(file_of(Ref("a" * 63, "b" * 253))) == 104


def test_who_may_define_and_extend():
    consent = Consent.of(Scene().model)
    assert [consent.allows_anyone(t, extends=e) for t in ("b1", "org") for e in (False, True)] == [
        True,
        False,
        False,
        True,
    ]
    assert (consent.without({"a"}).namespaces, Consent.of(None).namespaces) == ({"b"}, set())
