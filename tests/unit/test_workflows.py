import subprocess

from testbed.programs import ACTIONLINT, installed
from tests.public_data import ROOT


def complaints_of(*command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def test_the_workflows_and_their_scripts_pass_their_linters():
    shellcheck, workflows = installed("shellcheck"), [*ROOT.glob(".github/workflows/*")]
    workflows += ROOT.glob("examples/workflows/github/*")
    assert complaints_of(ACTIONLINT.path(), "-shellcheck", shellcheck, *workflows) == (0, "")
    assert complaints_of(shellcheck, ".ci/run") == (0, "")
