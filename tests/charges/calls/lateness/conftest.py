import pytest

from tests.charges.calls.lateness.owing import Owing


@pytest.fixture
def owing(desk):
    return Owing(desk)
