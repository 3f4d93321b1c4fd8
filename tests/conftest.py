import os

os.environ.setdefault("GOGC", "300")  # the servers spend less of the machine on their garbage


def pytest_addoption(parser):
    parser.addoption("--chaos-steps", type=int, default=40)
    parser.addoption("--chaos-seed", type=int, default=20261218)
    parser.addoption("--seeds", type=int, default=12, help="Of the planning tests.")


def pytest_generate_tests(metafunc):
    if "planning_seed" in metafunc.fixturenames:
        metafunc.parametrize("planning_seed", range(metafunc.config.getoption("--seeds")))
