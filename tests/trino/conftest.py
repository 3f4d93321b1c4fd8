import pytest

from tests.e2e.conftest import openfga, postgres, shared_cluster, shared_operator
from tests.e2e.gateway.conftest import home, module_stack, start_gateway

__all__ = [
    "home",
    "module_stack",
    "openfga",
    "postgres",
    "shared_cluster",
    "shared_operator",
    "start_gateway",
]


@pytest.fixture(scope="session")
def system_programs():
    """These tests may use all that is installed."""
