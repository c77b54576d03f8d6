import pytest

from margin_admin.admission import repeats


@pytest.fixture(autouse=True)
def _forget_refusals():
    """The clock stands still, so a stranger's would last into other tests."""
    yield
    repeats.refusals.clear()
