import datetime as dt

import pytest

from charges.calls.lifecycle import release
from charges.calls.relief import extensions, many_calls
from margin_admin.clock import now
from margin_admin.governance import approvals

WHY = "Fedwire is down."
WAYS = {
    "one": lambda desk, until: extensions.request_extension(desk.analyst, desk.call, until, WHY),
    "ticked": lambda desk, until: many_calls.request_extension(desk.analyst, [desk.call], until, WHY),
    "all": lambda desk, until: extensions.request_extension_of_all(desk.analyst, "GSD", until, WHY),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("price", "needs_senior"), [(50.01, False), (50, True)])
def test_extending_fifty_million_needs_a_senior_too(desk, way, price, needs_senior):
    desk.open_book()
    desk.move("2026-03-03 09:15", price)
    release.release(desk.analyst, desk.call)
    until = now() + dt.timedelta(hours=3)
    asked = WAYS[way](desk, until)
    approvals.approve(desk.approver, asked)
    assert (desk.call.due_at != until) is needs_senior
    if needs_senior:
        approvals.approve(desk.senior, asked)
    assert desk.call.due_at == until


def test_an_extension_of_every_deadline_counts_the_calls_sent_since_it_was_asked_for(called):
    release.release(called.analyst, called.call)
    asked = WAYS["all"](called, now() + dt.timedelta(hours=3))
    assert not asked.needs_senior
    called.move("2026-03-03 09:30", 50)
    release.release(called.analyst, called.call)
    approvals.approve(called.approver, asked)
    assert (asked.status, asked.needs_senior) == ("pending", True)
