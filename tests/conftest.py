import os

import pytest

from testbed.plainpath import plain_path

pytest.register_assert_rewrite("tests.sql_engines")
os.environ.setdefault("GOGC", "300")  # the servers spend less of the machine on their garbage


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


def pytest_generate_tests(metafunc):
    if "planning_seed" in metafunc.fixturenames:
        metafunc.parametrize("planning_seed", range(metafunc.config.getoption("--seeds")))
