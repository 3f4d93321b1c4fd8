import click

from fgaops.cli import serve


@click.group()
def main() -> None: ...


main.add_command(serve.run)


@main.command()
def crds() -> None:
    from fgaops.resources.crds import DEFINITIONS, crd
    from fgaops.resources.manifests import as_yaml

    click.echo(as_yaml(map(crd, DEFINITIONS)), nl=False)
