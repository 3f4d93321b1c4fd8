def pytest_addoption(parser):
    parser.addoption("--chaos-steps", type=int, default=40)
    parser.addoption("--chaos-seed", type=int, default=20261218)
