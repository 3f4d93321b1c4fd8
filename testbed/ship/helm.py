"""Installs or upgrades a release's chart."""

import json

from testbed.cluster import Cluster, Json
from testbed.programs import HELM
from testbed.ship.image import Release

NAMESPACE = "fgaops"


def install(
    cluster: Cluster, release: Release, **values: Json | list[Json] | list[str] | int
) -> None:
    command = ["upgrade", "--install", "fgaops", str(release.chart), "--create-namespace"]
    settings = json.dumps(release.values | values)
    cluster.run(HELM.path(), *command, "-n", NAMESPACE, "--values=-", stdin=settings)
    cluster.wait_for_crds()
