"""Builds the wheel, the chart's package and install.yaml. Other arguments go to `helm template`."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from testbed.programs import HELM, MissingProgramError

ROOT = Path(__file__).parent.parent
_HEADER = """\
# Apply with: kubectl apply --server-side -f install.yaml
# `kubectl delete` on this file deletes the CRDs, and every FGA resource with them.
apiVersion: v1
kind: Namespace
metadata:
  name: "{namespace}"
"""


def build(folder: Path, image: str, namespace: str, helm_arguments: Sequence[str]) -> None:
    helm = HELM.path()
    with tempfile.TemporaryDirectory() as name:
        staging = Path(name)
        chart, built = _chart_for(image, staging), staging / "built"
        manifests = _output(helm, "template", "fgaops", chart, "-n", namespace, *helm_arguments)
        _output(helm, "package", chart, "--destination", built)
        _output(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", built, ROOT)
        (built / "install.yaml").write_text(_HEADER.format(namespace=namespace) + manifests)
        shutil.copytree(built, folder, dirs_exist_ok=True)
        for file in sorted(built.iterdir()):
            print(folder / file.name)


def _chart_for(image: str, staging: Path) -> Path:
    chart = Path(shutil.copytree(ROOT / "charts" / "fgaops", staging / "fgaops"))
    values = chart / "values.yaml"
    default = r"(?m)^image:\n(  #.*\n)*  repository: .*"
    values.write_text(re.sub(default, f'image:\n  repository: "{image}"', values.read_text()))
    return chart


def _output(*command: str | Path) -> str:
    return subprocess.check_output(command, text=True)


def _repository(text: str) -> str:
    if not re.fullmatch(r"([\w.-]+(:\d+)?/)?[a-z0-9][a-z0-9._/-]*", text, re.ASCII):
        raise argparse.ArgumentTypeError(
            "write [HOST/]PATH in lower case, with no tag; the tag is the chart's appVersion"
        )
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--image", type=_repository, required=True, help="the image's repository")
    parser.add_argument("--folder", type=Path, default=Path("dist"))
    parser.add_argument("-n", "--namespace", default="fgaops", help="the one install.yaml creates")
    options, helm_arguments = parser.parse_known_args()
    try:
        build(options.folder, options.image, options.namespace, helm_arguments)
    except MissingProgramError as error:
        sys.exit(str(error))
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)  # it has said why


if __name__ == "__main__":
    main()
