import pytest

from tests.charges.calls.pledged import open_with


@pytest.fixture
def rich(desk):
    """ALDER-D has $500,000 of cash and $4,000,000 of BILL, worth $3,920,000."""
    open_with(desk, CASH=500_000, BILL=4_000_000)
    desk.at("2026-03-03 08:00")
    return desk
