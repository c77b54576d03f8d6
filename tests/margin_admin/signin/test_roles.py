import pytest

from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import AuditEvent, Proposal, User
from margin_admin.governance.users import administration
from margin_admin.pages.links import url_of


@pytest.fixture
def second(desk):
    return User.objects.create(username="second_administrator", role="administrator")


def role_of(user):
    return User.objects.get(pk=user.pk).role


def test_a_lone_administrator_changes_a_role_and_it_is_audited(desk):
    administration.ask_for_role(desk.administrator, desk.viewer, "approver", reason="Promoted.")
    event = AuditEvent.objects.get(action="user.role_changed")
    assert [side["role"] for side in event.changes] == ["viewer", "approver"]
    assert (event.actor, event.reason, role_of(desk.viewer)) == ("administrator", "Promoted.", "approver")


def test_once_there_is_a_second_administrator_the_change_needs_them(desk, second):
    asked = {"role": "approver", "email": desk.viewer.email, "reason": "Promoted."}
    desk.browser(desk.administrator).post(url_of(desk.viewer, "change_role"), asked)
    proposal = Proposal.objects.get()
    for other in (desk.administrator, desk.senior):
        with pytest.raises(Forbidden):
            approvals.approve(other, proposal)
    assert role_of(desk.viewer) == "viewer"
    assert desk.browser(second).get(url_of(proposal)).status_code == 200
    approvals.approve(second, proposal)
    assert role_of(desk.viewer) == "approver"
    assert AuditEvent.objects.get(action="user.role_changed").actor == "second_administrator"


def test_a_new_user_has_no_role_until_the_second_administrator_agrees(desk, second):
    asked = {"name": "newcomer", "password": "a-long-first-password", "role": "administrator", "reason": "Joined."}
    desk.browser(desk.administrator).post("/admin/governance/user/add/", asked)
    assert User.objects.get(username="newcomer").role == "" and Proposal.objects.get().status == "pending"


def test_an_administrator_cannot_become_the_only_one(desk, second):
    with pytest.raises(Refusal, match="cannot be suspended"):
        administration.suspend(desk.administrator, second, "In the way.")
    administration.ask_for_role(desk.administrator, second, "viewer", reason="In the way.")
    assert role_of(second) == "administrator"


def test_a_request_overtaken_by_another_change_cannot_be_approved(desk, second):
    earlier, later = (
        administration.ask_for_role(desk.administrator, desk.viewer, role, reason="Moved.")
        for role in ("approver", "analyst")
    )
    approvals.approve(second, later)
    with pytest.raises(Conflict):
        approvals.approve(second, earlier)


def test_only_an_administrator_manages_users(desk):
    assert desk.browser(desk.senior).get("/admin/governance/user/").status_code == 403
    with pytest.raises(Forbidden):
        administration.ask_for_role(desk.senior, desk.senior, "administrator")
