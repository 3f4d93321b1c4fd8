"""Builds what tests/ship needs, and runs it. Arguments go to pytest."""

import os
import sys

from testbed import programs
from testbed.cluster import ROOT
from testbed.ship import argocd, flux, image
from testbed.ship.podman import inspect_image
from tools.releases import NoHistoryError, releases

_INSTALLED = (
    *("podman", "runc", "mmdebstrap", "redis-server", "prometheus", "promtool", "ip", "nginx"),
    *("mariadb", "mariadbd"),
)
_BUILT = (
    programs.OPENFGA,
    programs.API_SERVER,
    programs.ETCD,
    programs.CONTROLLER_MANAGER,
    programs.HELM,
    programs.OLDEST_API_SERVER,
    programs.ARGOCD,
    programs.FLUX,
)


def prepare() -> None:
    for name in _INSTALLED:
        programs.installed(name)
    for program in _BUILT:
        program.path()
    argocd.manifests()
    flux.manifests()
    print("Building the images", flush=True)
    image.remove_old_images()
    for release in releases():
        image.build_commit(release)
    name = image.build_checkout().image
    print(f"{name}: {int(inspect_image(name, 'Size')) / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    if os.geteuid() != 0:
        sys.exit("make test-ship needs root, for containers and network namespaces")
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
    try:
        prepare()
    except (programs.MissingProgramError, NoHistoryError) as error:
        sys.exit(str(error))
    os.chdir(ROOT)
    # As testpaths, unlike an argument, the folder gives way to a file that the user names.
    options = ["-o", "testpaths=tests/ship", "-n", "3", "--dist", "loadfile", "--timeout=600"]
    os.execv(sys.executable, [sys.executable, "-m", "pytest", *options, *sys.argv[1:]])
