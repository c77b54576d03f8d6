"""A colleague can take over the draft of someone who can no longer work on it."""

import pytest

from margin_admin.errors import Conflict, Forbidden
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.users import administration
from margin_admin.pages.links import url_of
from tests.desk import text_of
from tests.parameters.forms import propose

LEAVING = {
    "suspended": lambda desk: administration.suspend(desk.administrator, desk.analyst, "Left."),
    "moved": lambda desk: administration.ask_for_role(desk.administrator, desk.analyst, "viewer"),
}


@pytest.fixture
def draft(desk):
    propose(desk, "GSD", "minimum", amount=2_000_000, as_draft="1")
    return Proposal.objects.get()


@pytest.mark.parametrize("how", LEAVING)
@pytest.mark.parametrize(("action", "status"), [("submit", "pending"), ("withdraw", "withdrawn")])
def test_a_colleague_submits_or_discards_it(desk, draft, how, action, status):
    LEAVING[how](desk)
    browser = desk.browser(desk.approver)
    assert "Take over this draft" in text_of(browser.get(url_of(draft)))
    browser.post(url_of(draft, "take_over"))
    browser.post(url_of(draft, action))
    draft.refresh_from_db()
    assert (draft.status, draft.proposer) == (status, desk.approver)
    with pytest.raises(Forbidden):
        approvals.approve(desk.approver, draft)


def test_a_draft_that_is_left_for_anyone_stays_so(desk, draft):
    left = approvals.draft(desk.analyst, draft.kind, "For anyone", "Why.", draft.payload, for_anyone=True)
    desk.browser(desk.approver).post(url_of(left, "take_over"))
    left.refresh_from_db()
    assert left.proposer is None


def test_nobody_takes_a_draft_from_someone_who_can_work_on_it(desk, draft):
    assert "Take over" not in text_of(desk.browser(desk.approver).get(url_of(draft)))
    with pytest.raises(Conflict, match="can still work on it"):
        approvals.take_up(desk.approver, draft)


def test_its_first_drafter_cannot_decide_it_on_coming_back(desk):
    propose(desk, "GSD", "minimum", amount=2_000_000, as_draft="1")
    Proposal.objects.update(proposer=desk.approver)
    draft = Proposal.objects.get()
    administration.suspend(desk.administrator, desk.approver, "On leave.")
    approvals.take_up(desk.analyst, Proposal.objects.get())
    approvals.submit(desk.analyst, Proposal.objects.get())
    User.objects.filter(pk=desk.approver.pk).update(is_active=True)
    back = User.objects.get(pk=desk.approver.pk)
    assert approvals.awaiting(back) == [] and approvals.awaiting(desk.second_approver) == [draft]
    with pytest.raises(Forbidden, match="You drafted this request"):
        approvals.approve(back, draft)
