import pytest

from tests.charges.calls.cycle_waivers.morning import open_wild_morning


@pytest.fixture
def wild(desk):
    open_wild_morning(desk)
    return desk
