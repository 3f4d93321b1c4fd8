"""Draws histories in which every feature can meet every other."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, cycle

from hypothesis import strategies as st

from tests.simulation import git, steps
from tests.simulation.designs import DOC_SHAPES, ROLES, SHAPES, Design


def one(*values):
    return st.sampled_from(values)


def mostly(usual, *others):
    return one(usual, usual, usual, *others)


def weighted(*pairs):
    """`one_of` would drop the repeats."""
    choices = [strategy for weight, strategy in pairs for _ in range(weight)]
    return st.integers(0, len(choices) - 1).flatmap(choices.__getitem__)


def _renaming(meaning, name):
    return git.Reuse if name in ROLES and name != meaning else git.Rename


def _declared(rename):
    return rename._replace(is_declared=True)


_USERS = ("user:eve",) * 5 + ("user:anne", "user:*", "team:a#member", "team:b#member")
_ROLE = one(*ROLES, "viewer", "viewer", "blocked", "blocked", "cleared")
_LINKS = (
    *(f"user:{user} member team:{team}" for user in ("eve", "anne") for team in "ab"),
    *(f"folder:{folder} parent doc:{doc}" for folder in "12" for doc in "12"),
    "folder:1 parent doc:1",
    "user:eve member team:a",
    "team:a#member member team:b",
    "org:1 tenant doc:1",
    "user:eve viewer org:1",
)
_TEXT = weighted(
    (
        3,
        st.builds(
            "{} {} {}".format, one(*_USERS), _ROLE, mostly("doc:1", "doc:1", "doc:2", "folder:1")
        ),
    ),
    (1, one(*_LINKS)),
)
_FILE, _WHICH = one(*git.FILES, "a", "b"), st.integers(0, 11)
_SOME_ROLES = st.frozensets(one(*ROLES), max_size=3)
_ADD = st.builds(git.Add, _FILE, _TEXT, mostly(None, None, 1, 2), mostly(None, None, None, 8, 40))
# Faults lie where several tuples meet in one answer, so most of them are about one user and doc.
_CORE = (
    *(f"user:eve {role} doc:1" for role in ("viewer", "blocked", "cleared", "editor", "pardoned")),
    *(f"user:eve {role} folder:1" for role in ("viewer", "blocked", "cleared")),
    *("folder:1 parent doc:1", "org:1 tenant doc:1", "user:eve viewer org:1"),
    *("user:eve member team:a", "team:a#member viewer doc:1", "team:a#member blocked doc:1"),
    *("user:* viewer doc:1", "user:* viewer folder:1"),
)
_TOGGLE = st.builds(git.Toggle, one("a", "b", "file"), one(*_CORE[:3], *_CORE))
_SEED = st.tuples(*(one(None, None, None, "a", "b", "file") for _ in _CORE)).map(
    lambda files: tuple(git.Add(*pair) for pair in zip(files, _CORE, strict=True) if pair[0])
)
_RENAME = st.builds(
    lambda pair, is_declared: _renaming(*pair)(*pair, is_declared),
    one(
        *[("blocked", "banned"), ("viewer", "reader")] * 2,
        *[("editor", "writer"), ("member", "staff"), ("team", "group"), ("tenant", "tenant")],
        *[("viewer", "seer"), ("blocked", "blocked"), ("viewer", "viewer")],
        *[("editor", "viewer"), ("cleared", "blocked"), ("cleared", "viewer")],
        ("pardoned", "excused"),
    ),
    st.booleans(),
)
_SETTING = weighted(
    (3, st.builds(git.SetStore, st.just("revocationLimit"), one(0, 1, 0, 3, None))),
    (2, st.builds(git.SetFile, _FILE, st.just("typo"), one("user:eve blokced doc:2", ""))),
    (2, st.builds(git.SetFile, _FILE, one("suspend", "retain"), mostly(True, False))),
    (1, st.builds(git.SetFile, _FILE, st.just("exclusive"), one("viewer", "blocked", ""))),
    (1, st.builds(git.SetFile, _FILE, st.just("is_too_new"), mostly(True, False))),
    (1, st.builds(git.SetFile, _FILE, st.just("model_ref"), one("last", ""))),
    (1, st.builds(git.SetFile, st.just("file"), st.just("is_unreadable"), mostly(True, False))),
)
_EDIT = weighted(
    (10, _TOGGLE),
    (3, _ADD),
    (2, st.builds(git.Add, one("a", "b", "file"), st.just(_CORE[0]), one(None, 1, 2), one(None))),
    (2, st.builds(git.Drop, _WHICH)),
    (2, st.builds(git.Move, _WHICH, _FILE, st.booleans())),
    (3, st.builds(git.Reassign, _WHICH, _ROLE, one("", "", "a", "b"))),
    (2, st.builds(git.Amend, _WHICH, one(None, 1, 2), one(None, 4, 20, -(10**6)))),
    (3, st.builds(git.Remove, _FILE)),
    (5, _SETTING),
    (5, _RENAME),
    (3, st.builds(git.Gate, one("tests", "syntax", "suspend", "Block", git.FUTURE, "", ""))),
    (2, st.builds(git.Reshape, st.just("doc"), one(*DOC_SHAPES))),
    (1, st.builds(git.Reshape, st.just("folder"), one(*SHAPES))),
    (1, st.builds(git.Reshape, one("inherited", "for_teams"), _SOME_ROLES)),
    (1, st.builds(git.Migrate, mostly(True, False))),
    (2, st.builds(git.Canary, mostly(True, False, False))),
    (1, st.builds(git.SetStore, one("delegates", "is_pruned", "suspend"), st.booleans())),
    (1, st.just(git.SetStore("delegates", git.BY_NAME))),
    (1, st.builds(git.SetStore, st.just(git.FUTURE), mostly(True, False))),
    (1, st.builds(git.SetStore, st.just("mode"), one("Observe", None))),
)
_GAP, _ORDER = one(0, 0, 0.05, 0.3, 0.7, 3), st.integers(0, 23)
_EDITS = st.lists(_EDIT, min_size=2, max_size=6).map(tuple)
_CHANGE = weighted(
    (4, st.builds(steps.Commit, _EDITS, _GAP, _ORDER)),
    (1, st.builds(steps.Revert, one(1, 1, 2), _GAP, _ORDER)),
)
_UPSET = weighted(
    (4, st.builds(steps.Wait, one(0.5, 1.1, 5, 15, 45))),
    (3, st.builds(steps.Until, one(*steps.CALLS[:2], *steps.CALLS))),
    (
        3,
        st.builds(steps.Fail, one(*steps.CALLS), one("lost", "failed", "refused"), one(1, 3, 12)),
    ),
    (2, st.builds(steps.Fail, one(*steps.CALLS[3:]), one("slow", "hung"), one(1, 3))),
    (2, st.builds(steps.Flaky, st.integers(0, 999))),
    (2, st.builds(steps.Kill, one(0, 0, 12))),
    (1, st.builds(steps.Meddle, _WHICH | _TEXT)),
    (1, one(steps.Approve(), steps.Approve(), steps.TakeBack())),
)
_EPISODE = st.builds(
    lambda first, upsets, rest: (first, *upsets, *rest),
    _CHANGE,
    st.lists(_UPSET, max_size=2),
    one((), (steps.Wait(5),), (steps.Wait(15),)),
)

_POD = st.builds(
    steps.Pod,
    mostly(0, 1, 1, 1, 2, 3, 4, 5),
    st.booleans(),
    one("live", "live", "draining", "draining", "latest"),
    mostly(None, None, 1, 2),
)
_EPISODE_WITH_PODS = st.builds(
    lambda first, rest: (first, *rest),
    weighted(
        (2, _CHANGE),
        (1, st.builds(steps.Revert, st.just(1), _GAP, _ORDER)),
        (2, st.builds(steps.Commit, st.tuples(_RENAME.map(_declared)), _GAP, _ORDER)),
    ),
    st.lists(
        weighted((4, _POD), (3, _UPSET), (2, st.builds(steps.Wait, one(0.05, 0.3, 1.1, 12)))),
        min_size=3,
        max_size=10,
    ),
)
_DESIGN = st.builds(
    Design, one(*DOC_SHAPES), one(*SHAPES), _SOME_ROLES, _SOME_ROLES, mostly(False, True)
)
_START = st.builds(
    lambda core, more: (*core, *more),
    _SEED,
    st.lists(weighted((3, _ADD), (1, _SETTING)), max_size=6),
)


def _joined(episode, most):
    return st.lists(episode, min_size=2, max_size=most).map(lambda episodes: sum(episodes, ()))


_LIVE = st.just("live"), mostly(None, None, 1)
WITH_PODS = st.builds(
    steps.History,
    _DESIGN,
    _START.map(lambda edits: (*edits, git.Migrate())),
    _joined(_EPISODE_WITH_PODS, 4),
    mostly(100, 2, 3),
    st.tuples(
        *(st.builds(steps.Pod, st.just(row), mostly(True, False), *_LIVE) for row in range(6))
    ),
)
_PLAIN = st.builds(steps.History, _DESIGN, _START, _joined(_EPISODE, 6), mostly(100, 2, 3))
_DELEGATED_TEAM = (
    git.SetStore("delegates", git.BY_NAME),
    git.Add(git.GUEST, "user:eve member team:b"),
    git.Add("a", "team:b#member blocked doc:1"),
)


def _with_a_delegated_team(history, is_declared):
    """Its type is renamed in the first commit, and the delegation with it."""
    first, *rest = history.steps
    if isinstance(first, steps.Commit):
        first = first._replace(edits=(git.Rename("team", "group", is_declared), *first.edits[2:]))
    design = replace(history.design, for_teams=history.design.for_teams | {"blocked"})
    start = (*history.start, *_DELEGATED_TEAM)
    return history._replace(design=design, start=start, steps=(first, *rest))


WITH_A_DELEGATED_TEAM = st.builds(_with_a_delegated_team, _PLAIN, st.booleans())
_NEIGHBOURS = st.lists(
    one(None, "", *git.NEIGHBOURS, *git.SOUND_NEIGHBOURS), min_size=6, max_size=6
)


def _with_modules(history, neighbours):
    """Another team ships, or breaks its module, in the same commits."""
    texts = cycle(neighbours)
    played = (
        step._replace(edits=(*step.edits, git.Neighbour(text)))
        if isinstance(step, steps.Commit) and (text := next(texts)) is not None
        else step
        for step in history.steps
    )
    return history._replace(start=(git.Modular(), *history.start), steps=tuple(played))


_ANY = weighted((11, _PLAIN), (3, WITH_PODS), (1, WITH_A_DELEGATED_TEAM))
WITH_MODULES = st.builds(_with_modules, _ANY, _NEIGHBOURS)
HISTORIES = weighted((4, _ANY), (1, WITH_MODULES))


def features_of(history):
    found = {"blocks"} if history.design.has_blocks else set()
    found |= {"small Writes"} if history.write_limit < 100 else set()
    edits = [*history.start, *(e for step in history.steps for e in getattr(step, "edits", ()))]
    for item in (*edits, *history.steps):
        found.update(_features(item))
    return found


def _features(item):
    name = type(item).__name__
    if name in ("SetFile", "SetStore"):
        yield from [item.field] if item.value not in (None, "") and item.value is not False else ()
    elif name == "Gate":
        yield from ["held gate"] * bool(item.gate)
    elif name not in ("Add", "Drop", "Toggle", "Amend", "Commit", "Wait", "Until"):
        yield name.lower()
    yield from ["condition"] * bool(getattr(item, "limit", None))
    yield from ["slow call"] * (getattr(item, "how", None) in ("slow", "hung"))
    yield from ["expiry"] * bool(getattr(item, "expires_in", None))
    yield from ["slow commit"] * bool(getattr(item, "gap", None))
    yield from ["delegate"] * (getattr(item, "file", None) == git.GUEST)
    yield from ["shared tuple"] * getattr(item, "is_copy", False)
    yield from ["declared rename"] * getattr(item, "is_declared", False)


class Coverage(Counter):
    """How many histories had each pair of features."""

    def note(self, history):
        self.update(combinations(sorted(features_of(history)), 2))

    def table(self):
        names = sorted({name for pair in self for name in pair})
        lines = [" " * 20 + "".join(f"{number:>5}" for number in range(1, len(names)))]
        for number, name in enumerate(names, 1):
            counts = "".join(f"{self[other, name]:>5}" for other in names[: number - 1])
            lines.append(f"{number:>3} {name:<16}{counts}")
        return "\n".join(lines)
