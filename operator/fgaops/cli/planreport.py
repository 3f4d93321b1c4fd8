"""A plan in words for a terminal, or as JSON."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

import click

from fgaops.access.impact import Impact
from fgaops.cli.access import impactreport
from fgaops.cli.outlook import ModelOutlook, Outlook
from fgaops.cli.output import coloured, echo_data
from fgaops.cli.sections import Section
from fgaops.planning.stranded import in_words
from fgaops.resources.conditions import counted, listed

_COLOURS = {"+": "green", "-": "red", "~": "yellow", "!": "red"}
_EXAMPLES = 50
_MOST_UNTESTED = 30


def echo_plan_as_json(outlooks: Sequence[Outlook], impacts: Mapping[str, Impact]) -> None:
    data = {store: {"impact": impact.as_data()} for store, impact in impacts.items()}
    stores = [asdict(outlook) | data.get(outlook.store, {}) for outlook in outlooks]
    echo_data({"summary": summary(outlooks), "stores": stores}, "json")


def echo_plan(outlooks: Sequence[Outlook], impacts: Mapping[str, Impact]) -> None:
    for outlook in outlooks:
        if not (lines := [line for each in sections_of(outlook).values() for line in each.lines]):
            continue
        if impact := impacts.get(outlook.store):
            lines += ["", impactreport.summary(impact)]
            lines += (line for s in impactreport.sections(impact) for line in s.first(_EXAMPLES))
        click.echo(f"FGAStore {outlook.store}")
        click.echo("\n".join(coloured(line, _COLOURS.get(line[:1])) for line in lines) + "\n")
    click.echo(summary(outlooks))


def sections_of(outlook: Outlook) -> dict[str, Section]:
    """By what their lines are."""
    kinds = {
        "problems": _problems(outlook),
        "notes": (f"# {line}" for note in outlook.notes for line in note.split("\n")),
        "postponed changes": (f"# {name}: its change would wait" for name in outlook.postponed),
        "warnings": (f"! {line}" for line in outlook.warnings),
        "new stores": [f"+ store {outlook.creates}"] if outlook.creates else [],
        "lines on models": (line for model in outlook.models for line in _model_lines(model)),
        "revocations": (f"- {line}" for line in outlook.revoked),
        "changed tuples": (f"~ {line}" for line in outlook.changed),
        "grants": (f"+ {line}" for line in outlook.granted),
        "renamed tuples": (f"# renamed, and stays for now: {line}" for line in outlook.draining),
        "expired tuples": (f"# expired: {line}" for line in outlook.expired),
        "waits": _waits(outlook),
    }
    return {kind: Section([*lines], f"# and {{:,}} more {kind}") for kind, lines in kinds.items()}


def _problems(outlook: Outlook) -> Iterator[str]:
    yield from (f"! {line}" for problem in outlook.problems for line in problem.split("\n"))
    if outlook.held:
        yield f"! revocationLimit would hold {counted(outlook.held, 'revocation')} for approval"
    yield from (f"! unsafe: {line}" for line in outlook.unsafe)


def _model_lines(model: ModelOutlook) -> Iterator[str]:
    yield f"~ model {model.name}" + " (held back by breakingChanges: Block)" * model.held
    if model.stranded:
        yield f"!   strands {in_words(model.stranded)}"
    if moved := model.migrates:
        more = "" if moved["complete"] else " or more (the scan stopped at --scan-limit)"
        yield f"~   migrates {counted(moved['count'], 'tuple')}{more} that the application wrote"
    if names := model.untested:
        yield f"#   no test reaches {listed(names, len(names), _MOST_UNTESTED, ', ')}"
    yield from (f"~   {change}" for change in model.changes)
    for rename in model.renames:
        yield f"~   renamed {rename['from']} to {rename['to']}" + " (inferred)" * rename["inferred"]


def _waits(outlook: Outlook) -> Iterator[str]:
    alike = defaultdict(list)
    for entry in outlook.waits:
        alike[entry["wait"]].append(entry["operation"])
    for wait, (first, *more) in alike.items():
        yield f"# {first}{f' (and {len(more):,} more)' * bool(more)} {wait}"


def summary(outlooks: Sequence[Outlook]) -> str:
    models = [model for outlook in outlooks for model in outlook.models]
    counts = (
        ("store", "to create", sum(bool(outlook.creates) for outlook in outlooks)),
        ("model", "to write", sum(not model.held for model in models)),
        ("model", "held back", sum(model.held for model in models)),
        ("tuple", "to grant", sum(len(outlook.granted) for outlook in outlooks)),
        ("tuple", "to change", sum(len(outlook.changed) for outlook in outlooks)),
        ("tuple", "to revoke", sum(len(outlook.revoked) for outlook in outlooks)),
        (
            "tuple",
            "to migrate",
            sum(m.migrates["count"] for m in models if m.migrates and not m.held),
        ),
        ("tuple", "stranded", sum(model.stranded["count"] for model in models if model.stranded)),
        ("revocation", "to approve", sum(outlook.held for outlook in outlooks)),
        ("unsafe step", "to review", sum(len(outlook.unsafe) for outlook in outlooks)),
        ("problem", "to fix", sum(len(outlook.problems) for outlook in outlooks)),
    )
    parts = [f"{counted(count, noun)} {verb}" for noun, verb, count in counts if count]
    return f"Plan: {', '.join(parts)}." if parts else "No changes."
