"""The testbed takes a program of the system only if it is recent."""

import pytest

from testbed.wheels import Packaged

TOOL = Packaged("tool", (1, 26), "tool-bin==1.26.6", "bin/tool")


@pytest.mark.parametrize(
    ("script", "is_taken"),
    [
        ("echo tool version go1.26.0 linux/amd64", True),
        ("echo v2.0.1", True),
        ("echo tool version go1.9.7 linux/amd64", False),
        ("echo devel", False),
        ("echo 1.30; exit 1", False),
    ],
)
def test_only_a_recent_program_is_taken(tmp_path, monkeypatch, script, is_taken):
    own, unpacked = tmp_path / "tool", tmp_path / "fgaops-testbed/tool-bin-1.26.6/files"
    own.write_text(f"#!/bin/sh\n{script}\n")
    own.chmod(0o755)
    unpacked.mkdir(parents=True)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert TOOL.path() == (own if is_taken else unpacked / "bin/tool")
