"""What `why` leads with, when more than one thing stands in the way."""

import pytest

from tests.e2e.space import Space, entry
from tests.e2e.test_gate import dsl
from tests.e2e.test_impact import deploy
from tests.e2e.test_real_sizes import PAST

MODEL = dsl(
    team="member: [user, user with limit]",
    folder="viewer: [user]; banned: [user]; can_view: viewer but not banned",
    doc="parent: [folder]; banned: [user]; muted: [user]; staff: [user]; admin: [team#member];"
    " viewer: [user, team#member] or admin; can_view: can_view from parent but not banned;"
    " can_read: (viewer but not muted) but not banned; can_edit: viewer and staff",
)
TUPLES = [
    *(f"folder:{name} parent doc:1" for name in "ab"),
    *(f"user:e {role} folder:a" for role in ("viewer", "banned")),
    *(f"user:two {role} doc:1" for role in ("viewer", "muted", "banned")),
    entry("user:late viewer doc:1") | {"expiresAt": PAST},
    *(f"user:{name} banned doc:1" for name in ("late", "none")),
    *(f"team:{number:02}#member viewer doc:2" for number in range(30)),
    entry("user:c member team:29", used=5, max=1),
    "team:admins#member admin doc:3",
    *(f"team:{name}#member viewer doc:3" for name in ("admins", "viewers")),
]


@pytest.fixture(scope="module")
def why(shared_cluster, shared_operator, openfga):
    space = Space(shared_cluster, openfga)
    deploy(space, MODEL + "condition limit(used: int, max: int) {used < max}", TUPLES)
    return lambda question: space.command("why", *question.split()).stdout.splitlines()


@pytest.mark.parametrize(
    ("question", "causes"),
    [
        ("user:two can_read doc:1", ["Blocked by user:two muted", "Blocked by user:two banned"]),
        ("user:late can_read doc:1", ["Expired: user:late", "Blocked by user:late banned"]),
        ("user:late can_edit doc:1", ["Expired: user:late", "Also lacks staff on doc:1"]),
        ("user:none can_read doc:1", ["Blocked by user:none", "Nothing grants it, even"]),
        ("user:c viewer doc:2", ["Has the tuple user:c member team:29, with limit"]),
    ],
)
def test_every_cause_is_named(why, question, causes):
    lines = why(question)[1:]
    assert [line[: len(cause)] for line, cause in zip(lines, causes, strict=False)] == causes
    assert lines[len(causes)].startswith("✗")


def test_folding_leaves_but_not_before_the_block(why):
    assert "└── ✗ but not banned on doc:1: [user]" in why("user:e can_view doc:1")


def test_the_team_with_the_fewest_roles_is_suggested_first(why):
    teams = [
        line.split()[-1] for line in why("user:n viewer doc:3") if line.startswith("  user:n m")
    ]
    assert teams == ["team:viewers", "team:admins"]
