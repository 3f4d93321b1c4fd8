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
from tools.generate import generated_files

FILES = ROOT / "charts" / "fgaops" / "files"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", SUMMARIES)
def test_each_command_is_listed_in_its_own_words(name):
    _, command, _ = cli.resolve_command(click.Context(cli), [name])
    assert (command.name, command.help.splitlines()[0]) == (name, SUMMARIES[name])


def test_no_test_here_can_find_a_package_that_ci_installs_for_test_ship():
    needs = re.search(r"for need in (.*?); do", (ROOT / ".ci/run").read_text(), re.DOTALL)[1]
    programs = {word.partition(":")[0] for word in needs.replace("\\", "").split()}
    assert {"mariadbd", "nginx", "podman"} < programs
    assert set(filter(shutil.which, programs)) == {"git", "make"}
