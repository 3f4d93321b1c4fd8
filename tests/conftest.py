import os

import pytest

from testbed.plainpath import plain_path

pytest.register_assert_rewrite("tests.sql_engines")
# Two dozen servers share the machine. These make them spend less on garbage and on idle threads.
os.environ.setdefault("GOGC", "300")
os.environ.setdefault("GOMAXPROCS", "1")

_SLOW_FILES = ("histories", "packaging", "pushback", "outages", "deployed_servers", "restores")


@pytest.fixture(scope="session", autouse=True)
def system_programs(tmp_path_factory):
    """A test that needs a system package fails on every machine, not only on a fresh one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", plain_path(tmp_path_factory.mktemp("path")))
        yield


def pytest_addoption(parser):
    parser.addoption("--chaos-steps", type=int, default=40)
    parser.addoption("--chaos-seed", type=int, default=20261218)
    parser.addoption("--seeds", type=int, default=12, help="Of the planning tests.")


def pytest_collection_modifyitems(items):
    """The slow files go first, so that no worker ends long after the others."""
    places = {f"test_{name}.py": place for place, name in enumerate(_SLOW_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


def pytest_generate_tests(metafunc):
    if "planning_seed" in metafunc.fixturenames:
        metafunc.parametrize("planning_seed", range(metafunc.config.getoption("--seeds")))
