import datetime as dt

from charges.calls.models import Movement
from charges.calls.movements.loading import movements_since
from margin_admin.clock import now
from tests.charges.calls.pledged import approved, open_with


def test_older_movements_are_loaded_only_if_they_overlap_one_that_is_wanted(desk):
    open_with(desk, CASH=10_000_000)
    for hour in (6, 8, 10):
        desk.at(f"2026-03-03 {hour:02}:00")
        approved(desk, CASH=-1000 * hour)
    first, second, third = Movement.objects.order_by("id")
    an_hour = dt.timedelta(hours=1)
    Movement.objects.filter(pk=first.pk).update(shown_at=first.asked_at + an_hour)
    Movement.objects.filter(pk=second.pk).update(shown_at=third.asked_at + an_hour)
    assert movements_since({"ALDER-D": now() + 2 * an_hour})["ALDER-D"] == [second, third]
    assert movements_since({"ALDER-D": None})["ALDER-D"] == [first, second, third]
