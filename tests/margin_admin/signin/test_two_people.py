"""No administrator can act as two people."""

import re

import pytest
from rest_framework.test import APIClient

from charges.calls.relief import waivers
from margin_admin.errors import Forbidden
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration, confirming
from tests.desk import text_of

KNOWN = "known-to-the-administrator"


def ask(desk):
    return waivers.request_relief(desk.analyst, desk.call, "other", "A finding.").proposal


def puppet(desk, name="puppet", role="approver"):
    form = {"name": name, "role": role, "email": f"{name}@house.example", "password": KNOWN, "reason": "New."}
    desk.browser(desk.administrator).post("/admin/governance/user/add/", form)
    return User.objects.get(username=name)


def test_an_administrator_can_neither_issue_a_colleagues_token_nor_set_their_password(desk):
    with pytest.raises(Forbidden):
        administration.issue_token(desk.administrator, desk.approver, 1)
    with pytest.raises(Forbidden):
        administration.set_password(desk.administrator, desk.approver, KNOWN)


def test_an_approver_made_by_one_administrator_decides_nothing_until_confirmed(called):
    made = puppet(called)
    asked = ask(called)
    with pytest.raises(Forbidden):
        approvals.approve(made, asked)
    approvals.approve(called.approver, confirming.ask_to_confirm(called.administrator, made, "I know them."))
    made.refresh_from_db()
    assert not made.check_password(KNOWN)
    approvals.approve(made, asked)
    assert called.call.status == "waived"


def test_a_second_administrator_made_by_the_first_confirms_nobody(desk):
    made, second = puppet(desk), puppet(desk, "second", "administrator")
    with pytest.raises(Forbidden):
        approvals.approve(second, confirming.ask_to_confirm(desk.administrator, made, "I know them."))


def test_pointing_an_approvers_address_at_oneself_gains_nothing(called, mailoutbox):
    form = {"role": "approver", "email": "mine@house.example", "reason": "Moved."}
    called.browser(called.administrator).post(f"/admin/governance/user/{called.approver.pk}/change-role/", form)
    called.work()
    assert any("approver@house.example" in each.to and "mine@house.example" in each.body for each in mailoutbox)
    with pytest.raises(Forbidden):
        approvals.approve(User.objects.get(username="approver"), ask(called))


def test_a_feeds_token_from_the_pages_does_nothing_until_confirmed(called):
    page = called.browser(called.administrator).post(
        f"/admin/governance/user/{called.feed.pk}/issue-token/", {"days": 1}
    )
    api = APIClient(HTTP_AUTHORIZATION=re.search(r"Token [0-9a-f]{20,}", text_of(page))[0])

    def pay():
        return api.post(f"/api/v1/calls/{called.call.pk}/pay/", {"amount": "1", "reference": "W"}, "json").status_code

    assert pay() == api.get("/api/v1/calls/").status_code == 403
    approvals.approve(called.approver, Proposal.objects.get())
    assert pay() == api.get("/api/v1/calls/").status_code == 200


def test_a_user_is_told_of_each_change_to_their_token_password_or_role(desk, mailoutbox):
    desk.browser(desk.viewer).post("/tokens/", {"days": 1})
    administration.set_password(COMMAND_LINE, desk.viewer, KNOWN)
    form = {"role": "analyst", "email": desk.viewer.email, "reason": "Promoted."}
    desk.browser(desk.administrator).post(f"/admin/governance/user/{desk.viewer.pk}/change-role/", form)
    desk.work()
    subjects = " ".join(each.subject for each in mailoutbox if each.to == [desk.viewer.email])
    assert all(word in subjects for word in ("token", "password", "access"))
