import pytest

from margin_admin.embedded.pacing import Pace


def test_a_few_refusals_go_at_once_and_a_flood_takes_turns_in_a_queue_that_has_an_end():
    pace = Pace()
    waits = [pace.turn(100) - 100 for _ in range(300)]
    assert waits[:20] == [0] * 20
    assert waits[40] == pytest.approx(1) and waits[200] == pytest.approx(9)
    assert max(waits) <= 10 and sum(wait > 0.01 for wait in waits) <= 200
    assert pace.turn(111) == 111
