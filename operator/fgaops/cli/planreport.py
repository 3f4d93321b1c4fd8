"""A plan in words: for a terminal, for a pull request, or as JSON."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import islice

import click

from fgaops.cli.access import impactreport
from fgaops.cli.access.impact import Impact
from fgaops.cli.outlook import Outlook
from fgaops.cli.output import coloured, echo_data, printable
from fgaops.planning.stranded import in_words
from fgaops.resources.conditions import bounded, counted

_COLOURS = {"+": "green", "-": "red", "~": "yellow", "!": "red"}
_MARKDOWN_CHARACTERS = 60_000  # GitHub takes 65,536 in a comment
_EXAMPLES_IN_TEXT, _EXAMPLES_IN_MARKDOWN = 50, 10
_LEGEND = (
    "Green is added, red removed, yellow changed, blue affected. Thick arrows are new, dotted gone."
)


def echo_plan(outlooks: Sequence[Outlook], impacts: Mapping[str, Impact], form: str) -> None:
    if form == "json":
        data = {store: {"impact": impact.as_data()} for store, impact in impacts.items()}
        stores = [asdict(outlook) | data.get(outlook.store, {}) for outlook in outlooks]
        echo_data({"summary": _summary(outlooks), "stores": stores}, form)
        return
    sections = {outlook.store: lines for outlook in outlooks if (lines := list(_lines(outlook)))}
    if form == "markdown":
        click.echo(f"### fgaops plan\n\n{_summary(outlooks)}")
        for store, lines in sections.items():
            room = _MARKDOWN_CHARACTERS // len(sections) - 300
            impact = _impact_markdown(impacts[store], room // 2) if store in impacts else ""
            click.echo(f"\n#### FGAStore `{store}`\n\n{impact}{_fenced(lines, room - len(impact))}")
        return
    for store, lines in sections.items():
        if store in impacts:
            shown = impactreport.lines(impacts[store], _EXAMPLES_IN_TEXT)
            lines.extend(["", impactreport.summary(impacts[store]), *shown])
        click.echo(f"FGAStore {store}")
        click.echo("\n".join(coloured(line, _COLOURS.get(line[:1])) for line in lines) + "\n")
    click.echo(_summary(outlooks))


def _impact_markdown(impact: Impact, room: int) -> str:
    parts = [f"**{impactreport.summary(impact)}**"]
    if lines := list(impactreport.lines(impact, _EXAMPLES_IN_MARKDOWN)):
        parts.append(_fenced(lines, room // 3))
    rows = (f"| `{n}` | {a:,} | {b:,} |" for n, (a, b) in impactreport.counts(impact).items())
    if table := "\n".join(islice(rows, min(30, room // 1000))):
        parts.append(f"| Relation | Gained | Lost |\n|---|---|---|\n{table}")
    if diagram := impactreport.diagram(impact, room // 2):
        parts += [f"```mermaid\n{diagram}\n```", _LEGEND]
    return "\n\n".join([*parts, ""])


def _lines(outlook: Outlook) -> Iterator[str]:
    """The gravest first, as a long plan is cut short in Markdown."""
    yield from (f"! {line}" for problem in outlook.problems for line in problem.split("\n"))
    if outlook.held:
        yield f"! revocationLimit would hold {counted(outlook.held, 'revocation')} for approval"
    yield from (f"! unsafe: {line}" for line in outlook.unsafe)
    yield from (f"# {line}" for note in outlook.notes for line in note.split("\n"))
    if outlook.creates:
        yield f"+ store {outlook.creates}"
    for model in outlook.models:
        yield f"~ model {model.name}" + (
            " (held back by breakingChanges: Block)" if model.held else ""
        )
        if model.stranded:
            yield f"!   strands {in_words(model.stranded)}"
        yield from (f"~   {change}" for change in model.changes)
        for rename in model.renames:
            how = " (inferred)" * rename["inferred"]
            yield f"~   renamed {rename['from']} to {rename['to']}{how}"
    for sign, lines in (("-", outlook.revoked), ("~", outlook.changed), ("+", outlook.granted)):
        yield from (f"{sign} {line}" for line in lines)
    yield from (f"# renamed, and stays for now: {line}" for line in outlook.draining)
    yield from (f"# expired: {line}" for line in outlook.expired)
    alike = defaultdict(list)
    for entry in outlook.waits:
        alike[entry["wait"]].append(entry["operation"])
    for wait, (first, *more) in alike.items():
        yield f"# {first}{f' (and {len(more):,} more)' * bool(more)} {wait}"


def _summary(outlooks: Sequence[Outlook]) -> str:
    models = [model for outlook in outlooks for model in outlook.models]
    counts = (
        ("store", "to create", sum(bool(outlook.creates) for outlook in outlooks)),
        ("model", "to write", sum(not model.held for model in models)),
        ("model", "held back", sum(model.held for model in models)),
        ("tuple", "to grant", sum(len(outlook.granted) for outlook in outlooks)),
        ("tuple", "to change", sum(len(outlook.changed) for outlook in outlooks)),
        ("tuple", "to revoke", sum(len(outlook.revoked) for outlook in outlooks)),
        ("tuple", "stranded", sum(model.stranded["count"] for model in models if model.stranded)),
        ("revocation", "to approve", sum(outlook.held for outlook in outlooks)),
        ("unsafe step", "to review", sum(len(outlook.unsafe) for outlook in outlooks)),
        ("problem", "to fix", sum(len(outlook.problems) for outlook in outlooks)),
    )
    parts = [f"{counted(count, noun)} {verb}" for noun, verb, count in counts if count]
    return f"Plan: {', '.join(parts)}." if parts else "No changes."


def _fenced(lines: list[str], room: int) -> str:
    shown = []
    for line in lines:
        shown.append(bounded(printable(line), 2000))
        if (room := room - len(shown[-1]) - 1) < 0:
            shown[-1] = f"# and {len(lines) - len(shown) + 1:,} more lines"
            break
    text = "\n".join(shown)
    fence = "`" * max(
        3, *(len(run) + 1 for run in re.findall("`*", text))
    )  # IDs may hold backticks
    return f"{fence}diff\n{text}\n{fence}"
