"""`fgaops completion`."""

import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print a script for tab completion.

    For example: source <(fgaops completion bash)
    """
    if script := get_completion_class(shell):
        group = click.get_current_context().find_root().command
        click.echo(script(group, {}, "fgaops", "_FGAOPS_COMPLETE").source())
