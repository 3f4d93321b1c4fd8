"""Where fgaops leans on a name that a library does not promise, and what must stay unloaded."""

import asyncio
import inspect
import subprocess
import sys
from importlib import import_module

import aiohttp
import kopf
import pytest

from tests.public_data import ROOT


def parameters(function):
    return list(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("_create_connection", ["self", "req", "traces", "timeout"]),
        ("_get_ssl_context", ["self", "req"]),
        ("_wrap_existing_connection", ["self", "args", "req", "timeout", "client_error", "kwargs"]),
    ],
)
def test_aiohttp_still_connects_by_the_methods_that_socks_uses(method, expected):
    found = getattr(aiohttp.TCPConnector, method, None)
    assert found, f"aiohttp has dropped TCPConnector.{method}; mend network/socks.py"
    assert parameters(found) == expected, (
        f"TCPConnector.{method} has changed; mend network/socks.py"
    )


def test_aiohttp_still_keeps_its_protocol_factory():
    async def has_it():
        async with aiohttp.TCPConnector() as connector:
            return hasattr(connector, "_factory")

    assert asyncio.run(has_it()), "aiohttp has dropped TCPConnector._factory; mend network/socks.py"


def test_kopf_still_lets_its_memories_be_ephemeral():
    cure = "kopf has changed ResourceMemories; mend _NoMemories in runtime/watcher.py"
    try:
        memories = import_module("fgaops.runtime.watcher")._NoMemories()
    except ImportError:
        pytest.fail(cure)
    assert "memories" in parameters(kopf.spawn_tasks), cure
    asyncio.run(memories.recall({"metadata": {"uid": "1"}}))
    assert list(memories.iter_all_memories()) == [], cure


def modules_loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(
    "command",
    [
        ["validate", ROOT / "examples/quickstart"],
        ["graph", "-f", ROOT / "examples/quickstart/model.yaml"],
        ["crds"],
        ["import", "--help"],
        ["plan", "--help"],
        ["why", "--help"],
    ],
    ids=lambda command: command[0],
)
def test_a_command_loads_neither_kubernetes_nor_kopf(command):
    loaded = modules_loaded_by("-m", "fgaops", *command)
    assert "click" in loaded
    assert loaded.isdisjoint({"kubernetes", "kopf"})


def test_the_operator_does_without_the_largest_generated_module():
    probe = "import sys, fgaops.runtime.operator; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert "kubernetes.aio.client.api.coordination_v1_api" in loaded
    assert not any(name.endswith("core_v1_api") for name in loaded)


def test_httpx_leaves_its_own_command_unloaded():
    loaded = modules_loaded_by("-m", "fgaops", "plan", "--help")
    assert "httpx" in loaded
    assert loaded.isdisjoint({"rich", "pygments"})
