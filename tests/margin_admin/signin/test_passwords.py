import re

from margin_admin.governance.models import AuditEvent, User
from margin_admin.governance.users import administration
from margin_admin.jobs.models import Email
from tests.desk import PASSWORD, text_of
from tests.margin_admin.signin.conftest import Visitor

NEW = "another-long-password"


def fail(name, times):
    for number in range(times):
        reply = Visitor(REMOTE_ADDR=f"192.0.2.{number}").sign_in(name.upper() if number % 2 else name, "wrong")
    return reply


def test_five_failures_in_any_case_and_from_any_address_lock_that_name_for_half_an_hour(desk, visitor):
    assert "locked" in text_of(fail("analyst", 5))
    assert visitor.sign_in("analyst").status_code == 429 and not visitor.is_in
    assert Visitor().sign_in("viewer").status_code == 302
    desk.wait(31)
    visitor.sign_in("analyst")
    assert visitor.is_in


def test_signing_in_clears_the_count_and_is_audited(desk):
    for _ in range(2):
        fail("analyst", 4)
        assert Visitor().sign_in("analyst").status_code == 302
    assert AuditEvent.objects.filter(action="user.signed_in", actor="analyst").count() == 2


def test_an_administrator_unlocks_at_once(desk, visitor):
    fail("analyst", 5)
    administration.unlock(desk.administrator, desk.analyst, False, "They rang.")
    visitor.sign_in("analyst")
    assert visitor.is_in


def test_odd_names_are_refused_without_an_error(visitor):
    for name in ("a\0b", "x" * 5000, "", "' OR 1=1 --"):
        assert visitor.sign_in(name).status_code == 200


def reset_link(mailoutbox, address):
    Visitor().post("/accounts/password/reset/", {"email": address})
    return re.search(r"/accounts/password/reset/key/\S+", mailoutbox[-1].body)[0] if mailoutbox else None


def use(link):
    visitor = Visitor()
    form = visitor.get(link, follow=True)
    visitor.post(form.request["PATH_INFO"], {"password1": NEW, "password2": NEW})
    return form


def test_a_reset_link_works_once_ends_other_sessions_and_stays_out_of_the_outbox(desk, visitor, mailoutbox):
    visitor.sign_in("analyst")
    use(link := reset_link(mailoutbox, "Analyst@house.example"))
    assert not visitor.is_in and not Email.objects.filter(body__contains="/reset/key/").exists()
    assert User.objects.get(username="analyst").check_password(NEW)
    assert AuditEvent.objects.filter(action="user.password_set", actor="analyst").exists()
    assert use(link).context["token_fail"]


def test_a_reset_link_lasts_an_hour(desk, mailoutbox):
    link = reset_link(mailoutbox, "analyst@house.example")
    desk.wait(61)
    use(link)
    assert User.objects.get(username="analyst").check_password(PASSWORD)


def test_a_reset_does_not_tell_which_addresses_are_known(visitor, mailoutbox):
    known, unknown = (
        visitor.post("/accounts/password/reset/", {"email": f"{name}@house.example"}) for name in ("analyst", "nobody")
    )
    assert known.url == unknown.url and len(mailoutbox) == 1


def test_a_former_address_gets_no_reset(desk, mailoutbox):
    reset_link(mailoutbox, "analyst@house.example")
    mailoutbox.clear()
    administration.ask_for_role(desk.administrator, desk.analyst, "analyst", email="new@house.example")
    assert not reset_link(mailoutbox, "analyst@house.example")
    assert reset_link(mailoutbox, "new@house.example")


def test_work_keeps_a_session_but_a_page_refreshing_itself_does_not(desk, visitor):
    visitor.sign_in("analyst")
    for _ in range(3):
        assert visitor.is_in
        desk.wait(20)
    assert visitor.get("/admin/", headers={"X-Refresh": "1"}).status_code == 200
    desk.wait(11)
    assert "signed out after 30 idle minutes" in text_of(visitor.get("/admin/", follow=True))


def test_a_suspended_user_is_out_at_once(desk, visitor):
    visitor.sign_in("analyst")
    administration.suspend(desk.administrator, desk.analyst, "Left.")
    assert not visitor.is_in
    visitor.sign_in("analyst")
    assert not visitor.is_in


def test_nobody_can_sign_up_or_set_their_own_address(desk, visitor):
    assert "no sign-up" in text_of(visitor.get("/accounts/signup/"))
    visitor.post("/accounts/signup/", {"username": "new", "password1": NEW, "password2": NEW})
    assert not User.objects.filter(username="new").exists()
    assert desk.browser(desk.analyst).get("/accounts/email/").status_code == 404


def test_a_member_who_signs_in_at_the_staffs_address_reaches_the_portal(desk):
    desk.open_book()
    for name, asked, reached in [
        ("alder", "/admin/", "/portal/"),
        ("alder", "/portal/calls/", "/portal/calls/"),
        ("analyst", "/admin/runs/run/", "/admin/runs/run/"),
    ]:
        form = {"login": name, "password": PASSWORD, "next": asked}
        assert Visitor().post("/accounts/login/", form, follow=True).redirect_chain[-1][0] == reached
