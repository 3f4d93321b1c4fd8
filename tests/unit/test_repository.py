"""Generated files are current, and docs, alerts and dashboard name what exists."""

import json
import re
import shutil
from importlib import import_module

import click
import promql_parser
import pytest
import yaml
from prometheus_client import generate_latest

from fgaops.cli.commands import SUMMARIES
from fgaops.cli.group import cli
from fgaops.cluster.events import Happening
from fgaops.resources.conditions import Reason
from tests.public_data import ROOT
from tools.check_links import broken_links
from tools.generate import generated_files

FILES = ROOT / "charts" / "fgaops" / "files"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def first_column(page):
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    return set(re.findall(r"`(\w+)`", " ".join(rows)))


@pytest.fixture(scope="module")
def metrics():
    for module in ("fgaops.runtime.operator", "fgaops.gateway.server"):
        import_module(module)
    registered = re.findall(r"# TYPE (fgaops_\w+)", generate_latest().decode())
    gauges = re.findall(r'"(fgaops_\w+)"', (ROOT / "operator/fgaops/runtime/gauges.py").read_text())
    return {name for name in (*registered, *gauges) if not name.endswith("_created")}


def test_generated_files_are_current():
    assert [path for path, content in generated_files() if path.read_text() != content] == []


def test_every_reason_event_and_metric_is_documented(metrics):
    assert first_column("troubleshooting.md") == set(Reason)
    assert first_column("monitoring.md") == metrics | set(Happening)


def test_alerts_and_dashboard_are_promql_over_real_metrics(metrics):
    rules = yaml.safe_load((FILES / "alerts.yaml").read_text())["groups"][0]["rules"]
    panels = json.loads((FILES / "dashboard.json").read_text())["panels"]
    for item in (*rules, *(target for panel in panels for target in panel["targets"])):
        promql_parser.parse(item["expr"].replace("$__rate_interval", "5m"))
        assert set(re.findall(r"(fgaops_\w+?)(?:_bucket)?\b", item["expr"])) <= metrics


def test_the_link_check_finds_a_missing_file_and_a_missing_heading(tmp_path):
    links = "[a](#its-a-title) [b](gone.md) [c](page.md#comment) [d](https://example.com/#x)"
    (page := tmp_path / "page.md").write_text(f"# It's a title\n{links}\n```\n# Comment\n```\n")
    assert list(broken_links(page)) == [
        "page.md: there is no gone.md",
        "page.md: page.md has no heading #comment",
    ]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", SUMMARIES)
def test_each_command_is_listed_in_its_own_words(name):
    _, command, _ = cli.resolve_command(click.Context(cli), [name])
    assert (command.name, command.help.splitlines()[0]) == (name, SUMMARIES[name])


def test_no_test_here_can_find_a_package_that_ci_installs_for_test_ship():
    needs = re.search(r"for need in (.*?); do", (ROOT / ".ci/run").read_text(), re.DOTALL)[1]
    programs = {word.partition(":")[0] for word in needs.replace("\\", "").split()}
    assert {"mariadbd", "nginx", "podman"} < programs
    assert set(filter(shutil.which, programs)) == {"git", "make"}
