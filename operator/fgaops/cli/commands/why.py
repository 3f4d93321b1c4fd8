"""`fgaops why`."""

from typing import Any

import click

from fgaops.access.walk import Node
from fgaops.cli.access.explain import Explainer
from fgaops.cli.access.live import context_of, live_flags, live_of, question_of, require_relation
from fgaops.cli.access.origins import origins_of
from fgaops.cli.access.steps import Part
from fgaops.cli.access.verdicts import Judge
from fgaops.cli.access.whyreport import Report
from fgaops.cli.flags import flag, output_flag
from fgaops.cli.output import CommandError, coloured, echo_data, note, printable
from fgaops.cli.session import Session, in_session
from fgaops.language.tuples import as_json, split_user


@click.command()
@click.argument("user")
@click.argument("relation")
@click.argument("object")
@flag("--all", "shows_all", is_flag=True, help="Show every path, as a revocation needs.")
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
    cures = await explainer.would_grant(root, key) if root.holds is False else []
    named = {step.key for step, _ in root.walk() if step.part is Part.TUPLE and step.key}
    report = Report(root, await origins_of(session, live.store_resource, named) if named else {})

    if flags["output"] == "mermaid":
        click.echo(report.as_mermaid())
    elif flags["output"] != "text":
        summary = {"allowed": root.holds, "complete": explainer.is_complete, **live.ids}
        cured = {"wouldGrant": list(map(as_json, cures))}
        echo_data(summary | report.as_data() | cured, flags["output"])
    else:
        word = {True: "allowed", False: "denied", None: "undecided"}[root.holds]
        click.echo("\n".join([coloured(word, "green" if root.holds else "red"), *report.lines()]))
        if cures:
            click.echo("\nAny one of these tuples would grant it:")
            click.echo("\n".join(printable(f"  {cure}") for cure in cures))
    if not explainer.is_complete:
        note("The tree is not whole; there may be more paths")
    if root.holds is None:
        raise CommandError(printable(judge.doubts[key]))
    return 0 if root.holds else 1
