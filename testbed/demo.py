"""From nothing to a working permission check."""

import argparse
import signal
import sys
from contextlib import ExitStack

from testbed import programs
from testbed.cluster import ROOT, Cluster, running_cluster
from testbed.openfga import OpenFGA, running_openfga
from testbed.processes import exit_on_termination
from testbed.service import Service

_QUESTIONS = ("user:anne viewer document:roadmap", "user:bob editor document:roadmap")


def _step(text: str) -> None:
    print(f"\n==> {text}", flush=True)


def _start(stack: ExitStack) -> tuple[Cluster, OpenFGA]:
    _step("Starting OpenFGA, etcd and kube-apiserver on loopback")
    openfga = stack.enter_context(running_openfga())
    cluster = stack.enter_context(running_cluster(controllers=False))
    _step("Installing the CRDs and starting the operator")
    cluster.install_crds()
    arguments = ["run", f"--openfga-url={openfga.url}"]
    stack.enter_context(Service(arguments, cluster.kubeconfig, cluster.folder)).wait_until_ready()
    return cluster, openfga


def _show(cluster: Cluster, openfga: OpenFGA) -> None:
    _step("kubectl apply -f examples/quickstart")
    example = ROOT / "examples" / "quickstart"
    print(cluster.kubectl("apply", "-f", example).stdout, end="")
    cluster.kubectl("wait", "--for=condition=Ready", "--timeout=60s", "-f", example)
    _step("kubectl get fga")
    print(cluster.kubectl("get", "fga").stdout, end="")
    _step("Asking OpenFGA")
    store = cluster.kubectl("get", "fgastore", "docs", "-o=jsonpath={.status.storeId}").stdout
    for question in _QUESTIONS:
        print(f"{question}: {'allowed' if openfga.check(store, question) else 'denied'}")
    _step(f"fgaops why {_QUESTIONS[0]}")
    print(cluster.run(programs.installed("fgaops"), "why", *_QUESTIONS[0].split()).stdout, end="")


def _keep_running(cluster: Cluster, openfga: OpenFGA) -> None:
    _step(f"Running until Ctrl-C, with OpenFGA at {openfga.url}. In another terminal:")
    print(f"export KUBECONFIG={cluster.kubeconfig}")
    print(f"export PATH={ROOT / '.venv' / 'bin'}:$PATH")
    print("fgaops status")
    print(f"fgaops check {_QUESTIONS[1]}")
    print("kubectl edit fgatuple roadmap", flush=True)
    signal.pause()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", action="store_true", help="leave it running until Ctrl-C")
    keep = parser.parse_args().keep
    exit_on_termination()
    try:
        with ExitStack() as stack:
            cluster, openfga = _start(stack)
            _show(cluster, openfga)
            if keep:
                _keep_running(cluster, openfga)
        _step("Stopped. To keep it running and play with kubectl: make demo KEEP=1")
    except programs.MissingProgramError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        _step("Stopped")


if __name__ == "__main__":
    main()
