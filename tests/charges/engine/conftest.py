import pytest

from tests.charges.engine.sample import Sample


@pytest.fixture
def gsd(tmp_path):
    return Sample(tmp_path / "gsd", "GSD")


@pytest.fixture
def mbsd(tmp_path):
    return Sample(tmp_path / "mbsd", "MBSD")


@pytest.fixture
def nscc(tmp_path):
    return Sample(tmp_path / "nscc", "NSCC")
