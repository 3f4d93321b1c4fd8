"""The command. Its modules import what is slow only when a command runs, to keep --help quick."""

from fgaops.cli.group import main

__all__ = ["main"]
