"""The fga CLI, as an independent judge."""

import subprocess

from testbed.programs import installed


def fga(*arguments):
    command = [installed("fga"), *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, check=False, env={"HOME": "/nonexistent"}
    )
