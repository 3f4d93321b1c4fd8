import os
from contextlib import ExitStack

import pytest

from testbed.pki import self_signed
from testbed.processes import clean_environment
from tests.kubeconfig.desk import Desk, Witness


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    names = ("server", "anne", "bob")
    return {name: self_signed(tmp_path_factory.mktemp(name), name) for name in names}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def desk(keys, stack, tmp_path, monkeypatch):
    environment = clean_environment(tmp_path)
    for name in list(os.environ):
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return Desk(tmp_path, Witness(keys, stack), keys)
