import pytest

from charges.calls.lifecycle import release
from charges.calls.relief import waivers
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert
from margin_admin.pages.links import url_of
from tests.desk import text_of


@pytest.fixture
def sent(called):
    release.release(called.analyst, called.call)
    called.work()
    return called


def test_a_dispute_alerts_the_staff_moves_no_deadline_and_is_answered_on_the_calls_page(sent, mailoutbox):
    page, member, due_at = f"/portal/calls/{sent.call.pk}/", sent.browser(sent.alder), sent.call.due_at
    sent.at("2026-03-03 09:40")
    member.post(f"{page}dispute/", {"reason": "NOTE never traded at 98."})
    assert sent.call.due_at == due_at and "disputed" in Alert.objects.filter(cleared_at=None).latest("id").message
    assert member.post(f"{page}dispute/", {"reason": "Again."}).status_code == 409
    staff = sent.browser(sent.analyst)
    assert "NOTE never traded at 98." in text_of(staff.get(url_of(sent.call)))
    sent.wait(40)
    assert sent.call.is_overdue

    member, staff = sent.browser(sent.alder), sent.browser(sent.analyst)  # both have been idle too long
    staff.post(url_of(sent.call, "answer"), {"answer": "Two sources have 98."})
    sent.work()
    assert not sent.call.disputed_at and "dispute has been answered" in mailoutbox[-1].body
    assert f"margin call {sent.call.pk}, dispute answered: " in mailoutbox[-1].subject
    above, _, history = text_of(member.get(page)).partition("History")
    assert "has answered your dispute Two sources have 98. The call" in above
    assert "You disputed it NOTE never traded at 98." in history and "answered Two sources have 98." in history


def test_only_its_own_member_can_dispute_a_call_and_only_once_it_is_sent(called):
    def dispute(user):
        return called.api(user).post(f"/api/v1/calls/{called.call.pk}/dispute/", {"reason": "No."}).status_code

    assert dispute(called.alder) == 404
    release.release(called.analyst, called.call)
    assert [dispute(user) for user in (called.birch, called.analyst, called.alder)] == [404, 403, 200]


def test_the_history_has_nothing_from_the_review_and_no_reason_of_the_staff(called):
    relief = waivers.request_relief(called.analyst, called.call, "other", "A private finding.", 500_000)
    approvals.approve(called.approver, relief.proposal)
    history = text_of(called.browser(called.alder).get(f"/portal/calls/{called.call.pk}/")).partition("History")[2]
    assert "Called $500,000.00 owed" in history and "private" not in history and "2,000,000" not in history
