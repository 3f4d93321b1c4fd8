"""examples/platform, through the operator and each command."""

import json

import pytest

from testbed.cluster import ROOT
from tests.e2e.space import Space

EXAMPLE = ROOT / "examples" / "platform"


def edited(name, old, new):
    text = (EXAMPLE / name).read_text()
    assert old in text
    return text.replace(old, new)


@pytest.fixture(scope="module")
def spaces(shared_cluster, shared_operator, openfga):
    authz, wiki, tracker = (Space(shared_cluster, openfga, n) for n in ("authz", "wiki", "tracker"))
    for name in ("tracker", "wiki", "platform"):
        shared_cluster.kubectl("apply", "-f", EXAMPLE / f"{name}.yaml")
    tracker.ready("FGAModule", "tracker")
    wiki.ready("FGATuple", "handbook")
    authz.ready("FGATuple", "staff")
    return authz, wiki, tracker


def test_nothing_differs_once_it_has_converged(spaces):
    assert spaces[0].cluster.kubectl("diff", "-f", EXAMPLE).stdout == ""


def test_why_names_the_module(spaces):
    anne, bob = (
        spaces[0].command("why", f"user:{name}", "viewer", "wiki_space:handbook")
        for name in ("anne", "bob")
    )
    assert (anne.exit_code, bob.exit_code) == (0, 1)
    assert anne.stdout in (ROOT / "docs" / "fgamodule.md").read_text()
    assert "[module wiki, FGAModule wiki/wiki]" in anne.stdout


def test_status_and_graph_have_the_modules(spaces):
    authz, wiki, _ = spaces
    for space in (authz, wiki):
        result = space.command("status", "--exit-code")
        assert result.exit_code == 0
        assert "FGAModule wiki/wiki  Ready" in result.stdout
    assert "tracker_issue" in authz.command("graph").stdout
    assert "tracker_issue" in authz.command("graph", "-f", EXAMPLE).stdout
    assert wiki.kubectl("get", "fgamod").stdout.split("\n")[1].split()[:5] == [
        *("wiki", "True", "Reconciled", "platform", "1")
    ]


def test_plan_takes_a_teams_manifests_alone(spaces):
    wiki = spaces[1]

    def plan(text, *flags):
        return wiki.command("plan", "-f", "-", *flags, stdin=text)

    assert plan((EXAMPLE / "wiki.yaml").read_text()).stdout == "No changes.\n"
    unbanned = edited("wiki.yaml", " but not banned", "")
    gate = plan(unbanned, "--impact", "--fail-on", "gained")
    assert gate.exit_code == 3
    assert "! no longer blocked: user:bob viewer wiki_space:handbook" in gate.stdout
    assert plan(unbanned, "-o", "json").stdout.count("changed relation wiki_space#viewer") == 1

    broken = plan(edited("wiki.yaml", "define viewer:", "define reader:"))
    assert broken.exit_code == 2
    assert "FGAModule tracker/tracker:7:" in broken.stdout

    only_tuples = (EXAMPLE / "wiki.yaml").read_text().partition("---\n")[2]
    pruned = json.loads(plan(only_tuples, "--prune", "-o", "json").stdout)
    assert "FGAModule tracker/tracker to stop building" in pruned["stores"][0]["problems"][0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[organization]", "[organisation]", "the type 'organisation' is not defined"),
        ("type wiki_space", "type space", "may not define the type 'space'"),
        ("define banned: [user]", "define banned [user]", "expected"),
        ('relation: banned, object: "wiki_space:s"', 'relation: x, object: "wiki_space:s"', "x"),
    ],
)
def test_validate_points_into_the_teams_file(spaces, tmp_path, old, new, words):
    authz, path = spaces[0], tmp_path / "wiki.yaml"
    assert authz.command("validate", "-f", EXAMPLE).exit_code == 0
    for alone in EXAMPLE.iterdir():
        assert authz.command("validate", "-f", alone).exit_code == 0
    path.write_text(text := edited("wiki.yaml", old, new))
    line = text[: text.index(new)].count("\n") + 1
    result = authz.command("validate", "-f", EXAMPLE / "platform.yaml", "-f", path)
    assert result.exit_code == 1
    assert any(f"wiki.yaml:{line}:" in each and words in each for each in result.output.split("\n"))
