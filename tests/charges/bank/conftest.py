import pytest

from charges.bank import verifying
from tests.charges.bank.house import Bank


@pytest.fixture
def bank(desk):
    yield Bank(desk).start()
    assert verifying.discrepancies() == []
