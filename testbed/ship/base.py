"""The image that the Dockerfile starts from: the real one, or a stand-in of Debian's packages."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from testbed.programs import installed
from testbed.ship.podman import has_image, podman

BASE = "python:3.11-slim-bookworm"
_PULL_VARIABLE = "FGAOPS_TESTBED_PULL"
_PACKAGES = "python3.11,python3.11-venv,python-is-python3,ca-certificates"
_WHEELS = "/usr/share/python-wheels"
# Like the real one, it has pip and setuptools in /usr/local, and neither bytecode nor manuals.
_LIKE_THE_REAL_ONE = f"""
    rm /usr/lib/python3.11/EXTERNALLY-MANAGED
    python {_WHEELS}/$(ls {_WHEELS} | grep ^pip)/pip install --isolated --no-index {_WHEELS}/*.whl
    find /usr -name __pycache__ -prune -exec rm -r {{}} +
    rm -rf /usr/share/doc /usr/share/info /usr/share/locale /usr/share/man
"""


def provide_base() -> None:
    if os.environ.get(_PULL_VARIABLE):
        podman("pull", BASE)
    elif not has_image(BASE):
        print(f"Making a stand-in for {BASE}, once (about 2 min)", file=sys.stderr)
        _make_stand_in()


def _make_stand_in() -> None:
    with tempfile.TemporaryDirectory(prefix="fgaops-base-") as folder:
        archive = Path(folder, "base.tar")
        command = [
            installed("mmdebstrap"),
            "--quiet",
            "--variant=essential",
            f"--include={_PACKAGES}",
            *(f"--aptopt={option}" for option in _how_apt_downloads()),
            '--customize-hook=chroot "$1" sh -ec "$SCRIPT"',
            '--customize-hook=rm -f "$1"/etc/apt/apt.conf.d/99mmdebstrap',
            "bookworm",
            str(archive),
        ]
        environment = os.environ | {"SCRIPT": _LIKE_THE_REAL_ONE}
        subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, check=True)
        podman(
            "import",
            "--change=ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            "--change=ENV LANG=C.UTF-8",
            archive,
            f"localhost/{BASE}",
        )


def _how_apt_downloads() -> list[str]:
    """The host's own settings, such as a proxy."""
    dump = subprocess.check_output([installed("apt-config"), "dump", "Acquire"], text=True)
    prefixes = ("Acquire::http", "Acquire::Check-")
    return [line for line in dump.splitlines() if line.startswith(prefixes)]
