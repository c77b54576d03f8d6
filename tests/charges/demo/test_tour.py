"""The tour goes on whatever its visitor does. A few of its stops are played here on a small desk."""

import pytest
from django.contrib.messages.storage.fallback import FallbackStorage
from django.contrib.sessions.backends.db import SessionStore
from django.test import RequestFactory

from charges.demo.tour import pages
from charges.demo.tour.stops import STOPS
from charges.desk.deliveries import withdrawal
from margin_admin.governance import approvals
from tests.desk import PASSWORD

WIRE, DISPUTE, AUDIT = STOPS[3], STOPS[4], STOPS[-1]


class Visitor:
    def __init__(self, user):
        self.user = user
        self.session = SessionStore()

    def press(self, view, **posted):
        """Returns the strip's title, and the messages."""
        request = RequestFactory().post("/", posted)
        request.user = self.user
        request.session = self.session
        request._messages = FallbackStorage(request)
        assert view(request).status_code == 302
        self.user = request.user
        return self.session["tour"]["title"], " ".join(map(str, request._messages))


@pytest.fixture
def visitor(called, monkeypatch):
    monkeypatch.setattr(pages, "STOPS", (WIRE, DISPUTE, AUDIT))
    monkeypatch.setattr(pages, "PASSWORD", PASSWORD)
    called.wait(11)  # its call is sent
    visitor = Visitor(called.analyst)
    visitor.press(pages.start)
    visitor.press(pages.go_on)
    return visitor


def test_it_goes_on_after_a_rejection(called, visitor):
    asked = withdrawal.request(called.analyst, WIRE.delivery, "Another member's wire.")
    visitor.press(pages.go_on)
    assert "not finished yet" in visitor.press(pages.go_on)[1]
    approvals.reject(called.approver, asked, "No.")
    title, told = visitor.press(pages.go_on)
    assert "The audit" in title and "was not approved" in told


def test_a_part_can_be_skipped_and_one_that_cannot_start_is_left_out(visitor):
    title, told = visitor.press(pages.go_on, skip="1")
    assert "The audit" in title and "“A disputed call” is left out" in told
