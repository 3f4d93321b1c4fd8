"""podman, with a storage of its own that leaves the user's images and containers alone."""

import subprocess
from functools import cache
from pathlib import Path

from testbed.programs import cache_folder, installed

_SETTINGS = Path(__file__).with_name("containers.conf")


@cache
def podman_command() -> tuple[str, ...]:
    home = cache_folder() / "podman"
    state = Path("/run/fgaops-testbed")  # must not survive a reboot
    return (
        "env",
        f"CONTAINERS_CONF={_SETTINGS}",
        installed("podman"),
        f"--root={home}",
        f"--runroot={state / 'containers'}",
        f"--tmpdir={state / 'libpod'}",
        "--storage-driver=overlay",
    )


def podman(*arguments: str | Path, check: bool = True) -> subprocess.CompletedProcess[str]:
    command = [*podman_command(), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if check and done.returncode != 0:
        raise RuntimeError(f"podman {arguments[0]} failed:\n{done.stdout[-3000:]}{done.stderr}")
    return done


def has_image(name: str) -> bool:
    return podman("image", "exists", name, check=False).returncode == 0


def inspect_image(name: str, field: str) -> str:
    return podman("image", "inspect", f"--format={{{{.{field}}}}}", name).stdout.strip()
