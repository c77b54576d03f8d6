"""With single sign-on set up, staff have no passwords. test_single_sign_on.py has a real provider."""

import io
import re

import pytest
from allauth.account.authentication import AUTHENTICATION_METHODS_SESSION_KEY
from django.core.management import call_command

from margin_admin.cli import build_parser
from margin_admin.commands import user as user_command
from margin_admin.errors import Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import AuditEvent, Proposal, User
from margin_admin.governance.users import confirming, passwords
from tests.desk import PASSWORD, REFERENCE, text_of
from tests.margin_admin.signin.conftest import Visitor

NEW = "another-long-password"


@pytest.fixture
def start_sso(settings):
    return lambda: setattr(settings, "SOCIALACCOUNT_PROVIDERS", {"openid_connect": {}})


@pytest.fixture
def sso(desk, start_sso):
    desk.deliver(members=REFERENCE["members"])
    start_sso()
    return desk


@pytest.fixture
def command(capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr("sys.stdin", io.StringIO(NEW))
        user_command.main(build_parser()[0].parse_args(["user", *arguments]))
        return capsys.readouterr().out

    return run


def signed_in(name, password=PASSWORD):
    visitor = Visitor()
    visitor.sign_in(name, password)
    return visitor


def has_a_session(visitor):
    return visitor.get("/tokens/").status_code == 200


def by_sso(user):
    """A session as the provider's sign-in leaves it."""
    visitor = Visitor()
    visitor.force_login(User.objects.get(pk=user.pk), "allauth.account.auth_backends.AuthenticationBackend")
    session = visitor.session
    session[AUTHENTICATION_METHODS_SESSION_KEY] = [{"method": "socialaccount", "at": 0}]
    session["account_authentication_methods_user"] = str(user.pk)
    session.save()
    return visitor


def test_only_members_sign_in_with_a_password_and_staffs_earlier_sessions_end(desk, start_sso):
    staff, member = signed_in("analyst"), signed_in("alder")
    assert has_a_session(staff)
    start_sso()
    assert not has_a_session(staff) and has_a_session(member) and has_a_session(by_sso(desk.analyst))
    User.objects.filter(username="birch").update(is_superuser=True)
    names = ("analyst", "administrator", "feed", "birch", "alder")
    assert [Visitor().sign_in(name).status_code for name in names] == [200, 200, 200, 200, 302]


def test_staff_get_no_reset_link_and_an_earlier_one_sets_nothing(desk, start_sso, visitor, mailoutbox):
    visitor.post("/accounts/password/reset/", {"email": desk.analyst.email})
    link = re.search(r"/accounts/password/reset/key/\S+", mailoutbox.pop().body)[0]
    start_sso()
    answers = [Visitor().post("/accounts/password/reset/", {"email": each.email}) for each in (desk.viewer, desk.alder)]
    assert answers[0].url == answers[1].url and [each.to for each in mailoutbox] == [[desk.alder.email]]
    assert visitor.post(visitor.get(link).url, {"password1": NEW, "password2": NEW}).status_code == 403
    assert User.objects.get(username="analyst").password == desk.analyst.password


def test_staff_can_neither_set_nor_change_one_and_are_not_asked_for_one(sso, monkeypatch):
    staff = by_sso(sso.analyst)
    form = {"oldpassword": PASSWORD, "password1": NEW, "password2": NEW}
    assert [staff.post(f"/accounts/password/{page}/", form).status_code for page in ("set", "change")] == [403, 403]
    assert b"Change password" not in staff.get("/admin/").content
    assert staff.get("/accounts/2fa/totp/activate/").status_code == 200
    assert signed_in("alder").post("/accounts/password/change/", form).status_code == 302
    monkeypatch.setattr("getpass.getpass", lambda prompt: NEW)
    with pytest.raises(Refusal, match="single sign-on"):
        call_command("changepassword", "analyst")


@pytest.mark.parametrize("needs_a_second", [False, True])
def test_the_pages_give_a_first_password_only_to_a_members_user(sso, needs_a_second):
    if needs_a_second:
        User.objects.filter(username="viewer").update(role="administrator")
    browser = by_sso(sso.administrator)
    form = {"name": "new", "email": "new@house.example", "password": NEW, "reason": "New."}
    for role in ("analyst", ""):
        assert "Staff use single sign-on" in text_of(browser.post("/admin/governance/user/add/", form | {"role": role}))
    assert not User.objects.filter(username="new").exists()
    browser.post("/admin/governance/user/add/", form | {"role": "member", "member": "ALDER"})
    assert User.objects.get(username="new").role == ("" if needs_a_second else "member")
    assert has_a_session(signed_in("new", NEW)) != needs_a_second


def test_the_command_line_gives_one_only_to_members_and_the_exempt(sso, command):
    assert "Password" not in command("new", "--role", "analyst", "--email", "new@house.example")
    assert "Password: " in command("theirs", "--role", "member", "--member", "ALDER")
    for refused in (("new", "--password-stdin"), ("nowhere", "--role", "analyst"), ("alder", "--allow-password")):
        with pytest.raises(Refusal):
            command(*refused)
    assert not User.objects.filter(username="nowhere").exists()
    assert has_a_session(signed_in("new", command("new", "--allow-password").split()[-1]))


def test_an_exemption_is_shown_audited_and_can_be_undone(sso, command):
    def page():
        return text_of(by_sso(sso.administrator).get(f"/admin/governance/user/{sso.analyst.pk}/change/"))

    with pytest.raises(Forbidden):
        passwords.set_exemption(sso.administrator, sso.analyst, True)
    for _ in range(2):
        assert "Password" not in command("analyst", "--allow-password")  # the one that they had works again
    session = signed_in("analyst")
    assert has_a_session(session) and "exempt from single sign-on" in page()
    command("analyst", "--no-allow-password")
    assert not has_a_session(session) and "Signs in with Single sign-on" in page()
    actions = AuditEvent.objects.filter(action__startswith="user.password").values_list("action", flat=True)
    assert list(actions) == ["user.password_removed", "user.password_disallowed", "user.password_allowed"]
    command("analyst", "--allow-password")
    assert not has_a_session(signed_in("analyst"))


def test_a_member_who_becomes_staff_loses_password_session_and_tokens(sso, command):
    session, api = signed_in("alder"), sso.api(sso.alder)
    command("alder", "--role", "analyst")
    assert not has_a_session(session) and api.get("/api/v1/members/").status_code == 401
    command("alder", "--role", "member", "--member", "ALDER")
    assert not has_a_session(signed_in("alder"))


def test_an_exemption_does_not_outlast_a_time_as_a_member(sso, command):
    command("analyst", "--allow-password")
    command("analyst", "--role", "member", "--member", "ALDER")
    command("analyst", "--role", "analyst")
    assert not has_a_session(signed_in("analyst"))


@pytest.mark.parametrize("from_the_command_line", [False, True])
def test_confirming_staff_ends_their_sessions_and_sends_them_to_single_sign_on(
    sso, command, mailoutbox, from_the_command_line
):
    sso.viewer.open_to.add(sso.administrator)
    session = by_sso(sso.viewer)
    if from_the_command_line:
        command("viewer", "--confirm")
    else:
        confirming.ask_to_confirm(sso.administrator, sso.viewer, "I know them.")
        approvals.approve(sso.approver, Proposal.objects.get())
    sso.work()
    (letter,) = (each.body for each in mailoutbox if each.to == [sso.viewer.email])
    assert "Use single sign-on" in letter and "reset" not in letter
    assert sso.viewer.is_confirmed and not has_a_session(session)
