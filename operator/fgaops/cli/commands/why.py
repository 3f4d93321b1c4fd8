"""`fgaops why`."""

from typing import Any

import click

from fgaops.access.cures import Cures
from fgaops.access.deciding import deciders_of
from fgaops.access.explain import Explainer
from fgaops.access.judge import Judge
from fgaops.access.origins import Origins
from fgaops.access.steps import Part
from fgaops.access.walk import Node
from fgaops.cli.access.live import (
    context_of,
    live_flags,
    live_of,
    owners_in,
    question_of,
    require_relation,
)
from fgaops.cli.access.whyreport import Report
from fgaops.cli.flags import flag, output_flag
from fgaops.cli.output import CommandError, coloured, echo_data, note, printable
from fgaops.cli.session import Session, in_session
from fgaops.language.tuples import Key, as_json, split_user


@click.command()
@click.argument("user")
@click.argument("relation")
@click.argument("object")
@flag(
    "--all",
    "shows_all",
    is_flag=True,
    help="Show every path, as a revocation needs, and fold nothing.",
)
@output_flag("text", "json", "yaml", "mermaid")
@live_flags
def why(**flags: Any) -> None:
    """Show why USER has, or lacks, RELATION on OBJECT."""
    in_session(flags, explain_live)


async def explain_live(session: Session) -> int:
    flags = session.flags
    key, context, live = question_of(flags), context_of(flags), await live_of(session)
    model = await live.model()
    require_relation(model, key.object, key.relation)
    require_relation(model, key.user, split_user(key.user)[2])

    judge = Judge(live.store, live.model_id, model, context)
    explainer = Explainer(judge, key.user, flags["shows_all"])
    root = await explainer.explain(Node(key.object, key.relation))
    origins = Origins(await owners_in(session, live.store_resource))
    cures, lapsed = Cures(judge, root, key), list[Key]()
    suggestions = []
    if root.holds is False:
        lapsed = await cures.lapsed(expired := origins.expired())
        suggestions = await cures.suggestions(without=expired.keys())
    named = {step.key for step, _ in root.walk() if step.part is Part.TUPLE and step.key}
    deciders, ended = (
        deciders_of(root, {*lapsed}),
        origins.of(dict.fromkeys(lapsed).keys(), are_stored=False),
    )
    report = Report(root, origins.of(named), deciders, ended)

    if flags["output"] == "mermaid":
        click.echo(report.as_mermaid())
    elif flags["output"] != "text":
        summary = {"allowed": root.holds, "complete": explainer.is_complete, **live.ids}
        cured = {"wouldGrant": list(map(as_json, suggestions))}
        echo_data(summary | report.as_data() | cured, flags["output"])
    else:
        word = {True: "allowed", False: "denied", None: "undecided"}[root.holds]
        click.echo(coloured(word, "green" if root.holds else "red"))
        for line in report.headlines():
            click.echo(printable(line))
        click.echo("\n".join(report.lines(shows_all=flags["shows_all"])))
        if suggestions:
            click.echo("\nAny one of these tuples would grant it:")
            click.echo("\n".join(printable(f"  {cure}") for cure in suggestions))
    if not explainer.is_complete:
        note("The tree is not whole; there may be more paths")
    if root.holds is None:
        raise CommandError(printable(judge.doubts[key].words))
    return 0 if root.holds else 1
