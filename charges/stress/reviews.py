"""The monthly review of the scenarios (SEC Rule 17ad-22(e)(4)(vi))."""

import datetime as dt

from charges.stress.models import StressTest
from charges.stress.results import latest_tests
from margin_admin.clock import AsOf, today
from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.models import User
from parameters.models import Review
from parameters.reviews import record_review
from parameters.schedules.rules.stress import Stress

_MONTH = dt.timedelta(days=30)
_NOTICE = dt.timedelta(days=5)


def due() -> dt.date | None:
    """When the next review is due: 30 days after the last, or else after the first test."""
    if last := Review.objects.filter(schedule=Stress.key).first():
        return last.day + _MONTH
    first = StressTest.objects.order_by("id").first()
    return AsOf.of(first.tested_at).day + _MONTH if first else None


def due_soon() -> dt.date | None:
    """The date on which the review is due, if that is past or within five days."""
    day = due()
    return day if day and day <= today() + _NOTICE else None


@locked()
def review(by: User, finding: str) -> None:
    """Records one finding for every division, each with its latest test."""
    tests = latest_tests()
    if not tests:
        raise Refusal("No close has been tested, so there is nothing to review.")
    for test in tests:
        record_review(by, test.run.division, Stress.key, f"{finding} (With stress test {test.pk}.)")
