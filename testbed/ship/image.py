"""Builds a Dockerfile as it stands: the checkout's, or that of a past release."""

import fcntl
import os
import ssl
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from testbed.cluster import ROOT
from testbed.programs import cache_folder
from testbed.ship.base import provide_base
from testbed.ship.podman import has_image, podman
from tools.releases import unpack

_REPOSITORY = "localhost/fgaops"
_CA_BUNDLE = "/run/ca-bundle.crt"


class Release(NamedTuple):
    chart: Path
    tag: str

    @property
    def image(self) -> str:
        return f"{_REPOSITORY}:{self.tag}"

    def tag_as_documented(self) -> str:
        """Gives the image the name `fgaops:VERSION`, by the package's version."""
        project = tomllib.loads((self.chart.parent.parent / "pyproject.toml").read_text())
        podman("tag", self.image, name := f"fgaops:{project['project']['version']}")
        return name

    @property
    def values(self) -> dict[str, dict[str, str]]:
        return {"image": {"repository": _REPOSITORY, "tag": self.tag}}


def build_checkout() -> Release:
    with _alone():
        image_id = _build(ROOT)
        release = Release(ROOT / "charts" / "fgaops", f"checkout-{image_id[:12]}")
        podman("tag", image_id, release.image)
    return release


def build_commit(commit: str) -> Release:
    source = cache_folder() / f"fgaops-{commit}"
    release = Release(source / "charts" / "fgaops", commit)
    with _alone():
        if not (release.chart.exists() and has_image(release.image)):
            podman("tag", _build(unpack(commit, source)), release.image)
    return release


def remove_old_images() -> None:
    """Every edit of the source leaves an image behind."""
    with _alone():
        old = podman("images", "--filter=until=168h", "--format={{.Repository}}:{{.Tag}}").stdout
        for name in old.split():
            if name.startswith(f"{_REPOSITORY}:checkout-"):
                podman("rmi", name, check=False)
        podman("image", "prune", "--force", "--filter=until=168h")


def _build(context: Path) -> str:
    provide_base()
    limits = ("--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096")
    built = podman("build", "--pull-never", "--network=host", *limits, *_pip_settings(), context)
    return built.stdout.split()[-1]


def _pip_settings() -> Iterator[str]:
    """Lends the build the host's index and CAs. What is mounted stays out of the image."""
    lines = ["[global]"]
    if index := os.environ.get("PIP_INDEX_URL"):
        lines.append(f"index-url = {index}")
    if bundle := os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
        lines.append(f"cert = {_CA_BUNDLE}")
        yield f"--volume={bundle}:{_CA_BUNDLE}:ro"
    settings = cache_folder() / "pip.conf"
    settings.touch(mode=0o600)
    settings.write_text("\n".join(lines))
    yield f"--volume={settings}:/etc/pip.conf:ro"


@contextmanager
def _alone() -> Iterator[None]:
    """Test workers start side by side."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    with (cache_folder() / "image.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
