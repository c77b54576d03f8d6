"""Inviting, suspending and reinstating users, and keeping an administrator."""

import re

import pytest

from margin_admin.cli import build_parser
from margin_admin.commands import user as user_command
from margin_admin.errors import Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from margin_admin.pages.links import url_of
from tests.desk import text_of
from tests.margin_admin.signin.test_passwords import NEW, reset_link, use

ADD = "/admin/governance/user/add/"


@pytest.fixture
def second(desk):
    return User.objects.create(username="second_administrator", role="administrator")


def is_active(user):
    return User.objects.get(pk=user.pk).is_active


def command(*arguments):
    user_command.main(build_parser()[0].parse_args(["user", *arguments]))


@pytest.mark.parametrize("has_a_second", [False, True])
def test_a_new_user_gets_in_by_following_the_invitation(desk, visitor, mailoutbox, request, has_a_second):
    second = has_a_second and request.getfixturevalue("second")
    form = {"name": "newcomer", "role": "analyst", "email": "new@house.example", "reason": "Joined."}
    desk.browser(desk.administrator).post(ADD, form)
    if second:
        approvals.approve(second, Proposal.objects.get())
    desk.work()
    (letter,) = [each for each in mailoutbox if each.to == ["new@house.example"]]
    assert "invited" in letter.subject and "User name: newcomer" in letter.body
    assert visitor.get(re.search(r"/accounts/\S+", letter.body)[0]).status_code == 200
    use(reset_link(mailoutbox, "new@house.example"))
    visitor.sign_in("newcomer", NEW)
    assert visitor.is_in


def test_a_person_with_no_way_in_is_not_added(desk):
    page = desk.browser(desk.administrator).post(ADD, {"name": "newcomer", "role": "analyst", "reason": "Joined."})
    assert "Give an email address" in text_of(page) and not User.objects.filter(username="newcomer").exists()


def test_suspension_ends_sessions_for_good(desk, visitor):
    visitor.sign_in("analyst")
    other = desk.browser(desk.viewer)
    browser = desk.browser(desk.administrator)
    browser.post(url_of(desk.analyst, "suspend"), {"reason": "A lost laptop."})
    browser.post(url_of(desk.analyst, "reinstate"), {"reason": "Found."})
    assert is_active(desk.analyst) and not visitor.is_in
    assert other.get("/admin/runs/run/").status_code == 200
    visitor.sign_in("analyst")
    assert visitor.is_in


def test_reinstating_ends_a_session_that_an_earlier_release_left(desk, visitor):
    visitor.sign_in("analyst")
    User.objects.filter(username="analyst").update(is_active=False)
    command("analyst", "--reinstate")
    assert is_active(desk.analyst) and not visitor.is_in


def test_no_edit_reinstates(desk, capsys):
    administration.suspend(desk.administrator, desk.analyst, "Left.")
    form = {"role": "analyst", "email": "moved@house.example", "reason": "Moved."}
    page = desk.browser(desk.administrator).post(url_of(desk.analyst, "change_role"), form, follow=True)
    command("analyst", "--role", "viewer", "--email", "again@house.example")
    assert "still suspended" in text_of(page) and "suspended" in capsys.readouterr().out
    assert not is_active(desk.analyst)
    with pytest.raises(Refusal, match="suspended"):
        administration.issue_token(COMMAND_LINE, desk.analyst, 1)


def test_an_older_request_lapses_and_reinstating_needs_the_second_administrator(desk, second):
    older = administration.ask_for_role(desk.administrator, desk.analyst, "approver", reason="Promoted.")
    administration.suspend(desk.administrator, desk.analyst, "Left.")
    with pytest.raises(Refusal, match="lapsed"):
        approvals.approve(second, older)
    asked = administration.ask_to_reinstate(desk.administrator, desk.analyst, "Back.")
    assert not is_active(desk.analyst) and "Suspended" in text_of(desk.browser(second).get(url_of(asked)))
    approvals.approve(second, asked)
    assert User.objects.filter(username="analyst", is_active=True, role="analyst").exists()


def test_the_only_confirmed_administrator_keeps_the_role(desk):
    browser = desk.browser(desk.administrator)
    browser.post(ADD, {"name": "puppet", "role": "administrator", "email": "p@house.example", "reason": "New."})
    page = browser.post(url_of(desk.administrator, "change_role"), {"role": "approver", "reason": "Moved."})
    assert "only confirmed administrator" in text_of(page)
    with pytest.raises(Refusal, match="only confirmed administrator"):
        command("administrator", "--role", "viewer")


def test_two_administrators_cannot_both_step_down(desk, second):
    first = administration.ask_for_role(desk.administrator, desk.administrator, "viewer", reason="Moved.")
    later = administration.ask_for_role(desk.administrator, second, "viewer", reason="Moved.")
    approvals.approve(second, first)
    with pytest.raises(Refusal):
        approvals.approve(second, later)
    assert User.objects.get(pk=second.pk).role == "administrator"
