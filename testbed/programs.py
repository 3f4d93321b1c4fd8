"""Finds the servers' programs, or builds them from pinned Go modules."""

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from testbed import wheels
from testbed.cache import MissingProgramError as MissingProgramError
from testbed.cache import cache_folder as cache_folder
from testbed.cache import cached, run_with_progress

KUBERNETES_VERSION = "1.37.2"  # as in kubernetes/go.mod
OLDEST_KUBERNETES_VERSION = "1.31.14"  # as in kubernetes-oldest/go.mod
ARGOCD_VERSION = "3.2.11"  # as in argocd/go.mod
FLUX_VERSION = "1.9.6"  # as in flux/go.mod
_HERE = Path(__file__).parent
_FOLDER_VARIABLES = ("FGAOPS_TESTBED_BIN", "KUBEBUILDER_ASSETS")


@dataclass(frozen=True)
class Program:
    name: str
    version: str
    package: str
    minutes: int
    exact: bool = False
    """In a folder of the user's it must be named with its version: no other will do."""
    module: str = ""
    """The folder here whose go.mod builds it, if `go install` cannot."""
    stamps: tuple[str, ...] = ()
    """Variables to set at link time, as NAME=VALUE."""
    optimized: bool = True
    """Without inlining it builds faster, but is no use to a benchmark."""

    def path(self) -> Path:
        file_name = f"{self.name}-{self.version}" if self.exact else self.name
        for folder in filter(None, map(os.environ.get, _FOLDER_VARIABLES)):
            if (given := Path(folder, file_name)).is_file():
                return given.absolute()
        return cached(f"{self.name}-{self.version}/{self.name}", self._build)

    def _build(self, target: Path) -> None:
        go, staging = str(wheels.GO.path()), target.parent / "staging"
        environment = os.environ | {"CGO_ENABLED": "0", "GOBIN": str(staging)}
        environment.pop("GOROOT", None)  # it may be that of a Go too old to use
        flags = ["-ldflags", " ".join(["-s -w", *(f"-X {stamp}" for stamp in self.stamps)])]
        flags += [] if self.optimized else ["-gcflags", "all=-l -dwarf=false"]
        if self.module:
            command = [go, "-C", str(_HERE / self.module), "build", *flags]
            command += ["-o", str(staging / self.name), self.package]
        else:
            command = [go, "install", *flags, f"{self.package}@v{self.version}"]
        title = f"Building {self.name}, once (about {self.minutes} min)"
        run_with_progress(title, command, target.parent, environment)
        (staging / self.name).rename(target)


def _kubernetes(name: str, version: str, minutes: int) -> Program:
    major, minor, _ = version.split(".")
    values = {"gitVersion": f"v{version}", "gitMajor": major, "gitMinor": minor}
    is_oldest = version == OLDEST_KUBERNETES_VERSION
    return Program(
        name,
        version,
        f"k8s.io/kubernetes/cmd/{name}",
        minutes,
        exact=is_oldest,
        module="kubernetes-oldest" if is_oldest else "kubernetes",
        stamps=tuple(f"k8s.io/component-base/version.{k}={v}" for k, v in values.items()),
        optimized=not is_oldest,
    )


ETCD = Program("etcd", KUBERNETES_VERSION, "go.etcd.io/etcd/server/v3", 1, module="kubernetes")
API_SERVER = _kubernetes("kube-apiserver", KUBERNETES_VERSION, 6)
CONTROLLER_MANAGER = _kubernetes("kube-controller-manager", KUBERNETES_VERSION, 2)
OPENFGA = Program("openfga", "1.23.0", "github.com/openfga/openfga/cmd/openfga", 4)
OLD_OPENFGA = Program("openfga", "1.8.4", OPENFGA.package, 1, exact=True)
HELM = Program("helm", "4.3.2", "helm.sh/helm/v4/cmd/helm", 3)
ACTIONLINT = Program("actionlint", "1.7.12", "github.com/rhysd/actionlint/cmd/actionlint", 1)
ALL = (OPENFGA, API_SERVER, ETCD, CONTROLLER_MANAGER, HELM, OLD_OPENFGA, ACTIONLINT)

OLDEST_API_SERVER = _kubernetes("kube-apiserver", OLDEST_KUBERNETES_VERSION, 4)
_ARGO = "github.com/argoproj/argo-cd/v3"
ARGOCD = Program(
    "argocd",
    ARGOCD_VERSION,
    f"{_ARGO}/cmd",
    7,
    exact=True,
    module="argocd",
    stamps=(f"{_ARGO}/common.version={ARGOCD_VERSION}", f"{_ARGO}/common.kubectlVersion=v0.34.0"),
    optimized=False,
)
_KUSTOMIZE_CONTROLLER = "github.com/fluxcd/kustomize-controller"
FLUX = Program("kustomize-controller", FLUX_VERSION, _KUSTOMIZE_CONTROLLER, 4, module="flux")


def installed(name: str) -> str:
    """A program of the virtual environment (kubectl, fga) or of the system (podman, nginx)."""
    folders = [str(Path(sys.executable).parent), os.environ.get("PATH", "")]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return found
    raise MissingProgramError(f"{name} is not installed; see docs/development.md")


if __name__ == "__main__":
    try:
        for packaged in wheels.FOR_THE_TESTS:
            packaged.path()
        wheels.installed_apart(wheels.CLIENT_GENERATOR)
        for program in ALL:
            program.path()
    except MissingProgramError as error:
        sys.exit(str(error))
