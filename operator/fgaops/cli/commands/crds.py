"""`fgaops crds`."""

import click

from fgaops.cli.flags import (
    flag,
)
from fgaops.resources import policy
from fgaops.resources.crds import DEFINITIONS, crd
from fgaops.resources.manifests import as_yaml


@click.command()
@flag("--admission-policy", is_flag=True, help="Print the admission policy too.")
def crds(*, admission_policy: bool) -> None:
    """Print the CRDs, for kubectl apply --server-side."""
    extra = policy.admission_policy() if admission_policy else []
    click.echo(as_yaml([*map(crd, DEFINITIONS), *extra]), nl=False)
