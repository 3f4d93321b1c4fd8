"""Creates a virtual environment with pip, even where Debian has split `ensurepip` off."""

import subprocess
import sys
import venv
from importlib.util import find_spec

if __name__ == "__main__":
    folder = sys.argv[1]
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("fgaops needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")
    if find_spec("ensurepip"):
        venv.create(folder, symlinks=True, with_pip=True)
    elif find_spec("pip"):
        venv.create(folder, symlinks=True)
        pip = [sys.executable, "-m", "pip", "--python", f"{folder}/bin/python"]
        sys.exit(subprocess.call([*pip, "install", "--quiet", "pip"]))
    else:
        sys.exit(f"{sys.executable} has no pip; install python3-venv, or set PYTHON to another")
