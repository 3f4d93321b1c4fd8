"""A plan as Markdown that fits a pull request's comment: losses and new public access first."""

import re
from collections.abc import Mapping, Sequence
from itertools import filterfalse

import click

from fgaops.access.impact import Impact
from fgaops.cli.access import impactreport
from fgaops.cli.outlook import Outlook
from fgaops.cli.output import printable
from fgaops.cli.planreport import sections_of, summary
from fgaops.cli.sections import Section, fitted
from fgaops.resources.conditions import bounded, counted

_CHARACTERS = 60_000  # GitHub takes 65,536 in a comment
_MOST_STORES = 12
_HEADING_CHARACTERS = 1000
_LINE_CHARACTERS = 1000
_MOST_LINES, _MOST_EXAMPLES, _MOST_ROWS = 1000, 100, 30
_AT_A_GLANCE = 15
_FIRST = ("problems", "public grants", "revocations")
_LAST = ("lines on models", "waits")
_LEGEND = (
    "Green is added, red removed, yellow changed, blue affected. Thick arrows are new, dotted gone."
)


def echo_comment(outlooks: Sequence[Outlook], impacts: Mapping[str, Impact]) -> None:
    def gravity(outlook: Outlook) -> tuple[bool, bool]:
        impact = impacts.get(outlook.store)
        is_grave = outlook.revoked or _public(outlook) or (impact and impact.is_grave)
        return not outlook.problems, not is_grave

    changing = [o for o in outlooks if any(each.lines for each in sections_of(o).values())]
    shown = sorted(changing, key=gravity)[:_MOST_STORES]
    click.echo(f"### fgaops plan\n\n{summary(outlooks)}")
    for outlook in shown:
        room = _CHARACTERS // len(shown) - _HEADING_CHARACTERS
        parts = _parts(outlook, impacts.get(outlook.store), room)
        click.echo("\n\n".join([f"\n#### FGAStore `{outlook.store}`", *filter(None, parts)]))
    if left := len(changing) - len(shown):
        click.echo(f"\nAnd {counted(left, 'more store')}; `-o json` has them all.")


def _parts(outlook: Outlook, impact: Impact | None, room: int) -> list[str]:
    if impact is None:
        return [_fenced(_in_order(outlook), room, _MOST_LINES)]
    effects = _fenced(impactreport.sections(impact), room // 3, _MOST_EXAMPLES)
    table = _table(impact, room // 10)
    diagram = impactreport.diagram(impact, room // 4)
    picture = f"```mermaid\n{diagram}\n```\n\n{_LEGEND}" if diagram else "The diagram is too large."
    changes = _fenced(_in_order(outlook), room - len(effects + table + picture), _MOST_LINES)
    return [f"**{impactreport.summary(impact)}**", effects, table, changes, picture]


def _public(outlook: Outlook) -> list[str]:
    public = (line for line in outlook.granted if line.partition(" ")[0].endswith(":*"))
    return [f"+ {line}" for line in filterfalse({*outlook.bans}.__contains__, public)]


def _in_order(outlook: Outlook) -> list[Section]:
    sections, public = sections_of(outlook), _public(outlook)
    if sum(len(section.lines) for section in sections.values()) <= _AT_A_GLANCE:
        return [*sections.values()]
    sections["public grants"] = Section(public, "# and {:,} more tuples for everyone")
    grants, taken = sections["grants"], set(public)
    sections["grants"] = grants._replace(lines=[line for line in grants.lines if line not in taken])
    middle = [kind for kind in sections if kind not in _FIRST + _LAST]
    return [sections[kind] for kind in (*_FIRST, *middle, *_LAST)]


def _table(impact: Impact, room: int) -> str:
    rows = [f"| `{n}` | {a:,} | {b:,} |" for n, (a, b) in impactreport.counts(impact).items()]
    shown = fitted([Section(rows, "| and {:,} more relations | | |")], room, _MOST_ROWS)
    return "\n".join(["| Relation | Gained | Lost |", "|---|---|---|", *shown]) if rows else ""


def _fenced(sections: list[Section], room: int, most: int) -> str:
    def tamed(section: Section) -> Section:
        head = [bounded(printable(line), _LINE_CHARACTERS) for line in section.lines[:most]]
        return section._replace(lines=[*head, *section.lines[most:]])

    text = "\n".join(fitted([*map(tamed, sections)], room, most))
    fence = "`" * max(3, *(len(run) + 1 for run in re.findall("`*", text)))  # IDs may hold them
    return f"{fence}diff\n{text}\n{fence}" if text else ""
