import pytest

from testbed.openfga import running_openfga


@pytest.fixture(scope="session")
def openfga():
    with running_openfga() as server:
        yield server
