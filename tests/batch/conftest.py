import pytest

import epicli
from epicli.batch import cores
from tests.support.jobs import outbreak


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def three_cores(monkeypatch):
    """So that threads and workers really interleave, whatever the machine."""
    monkeypatch.setattr(cores, "available_cores", lambda: 3)


@pytest.fixture(scope="session")
def whole():
    """The usual scenario's result. It also loads the kernels that forked jobs inherit."""
    return epicli.run(outbreak(), threads=1)
