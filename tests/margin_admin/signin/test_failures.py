"""Failed sign-ins in the audit trail."""

import pytest
from axes.models import AccessAttempt
from django.db import OperationalError
from django.test import Client

from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.users import administration
from margin_admin.signin.failures import MOST_AN_HOUR
from tests.desk import PASSWORD, text_of
from tests.margin_admin.signin.conftest import Visitor

FAILED = AuditEvent.objects.filter(action__startswith="sign_in.").order_by("sequence")


def failed():
    return [(event.action.removeprefix("sign_in."), event.subject) for event in FAILED.all()]


def send_token(token):
    return Client().get("/api/v1/calls/", headers={"Authorization": f"Token {token}"}).status_code


def test_a_wrong_password_names_its_user_and_its_origin_and_a_right_one_is_no_failure(visitor, verdict):
    visitor.sign_in("ANALYST", "a-wrong-password")
    visitor.sign_in("analyst")
    assert failed() == [("wrong_password", "analyst")] and visitor.is_in
    assert (FAILED.get().actor, FAILED.get().changes[1]) == ("(not signed in)", {"ip": "127.0.0.1"})
    assert verdict()[0] == 0


def test_a_password_typed_as_the_name_is_kept_nowhere(visitor, caplog):
    for _ in range(7):
        visitor.sign_in(PASSWORD, "analyst")
    assert set(failed()) == {("unknown_name", "No known user")} and "a sign-in failed" in caplog.text
    kept = f"{list(AuditEvent.objects.values())} {list(AccessAttempt.objects.values())} {caplog.text}"
    assert PASSWORD.lower() not in kept.lower()


def test_a_lock_out_is_recorded_and_so_is_the_right_password_during_it(visitor):
    for _ in range(5):
        visitor.sign_in("analyst", "a-wrong-password")
    visitor.sign_in("analyst")
    assert failed() == [("wrong_password", "analyst")] * 4 + [("locked_out", "analyst")] * 2


def test_a_wrong_code_is_recorded(visitor, settings):
    settings.REQUIRE_TOTP = True
    (first := Visitor()).sign_in("analyst")
    first.enrol()
    visitor.sign_in("analyst")
    visitor.give_code("not-a-code")
    assert failed() == [("wrong_code", "analyst")]


def test_a_suspended_users_right_password_is_recorded(desk, visitor):
    administration.suspend(desk.administrator, desk.analyst, "Left.")
    visitor.sign_in("analyst")
    assert failed() == [("suspended", "analyst")] and not visitor.is_in


@pytest.mark.parametrize("token", ["0123456789abcdef" * 4, "not a token"])
def test_a_bad_token_is_recorded_without_its_text_and_no_token_is_no_attempt(desk, token):
    assert (send_token(token), Client().get("/api/v1/calls/").status_code) == (401, 401)
    assert failed() == [("bad_token", "No known user")] and token[:8] not in str(list(FAILED.values()))


def test_a_flood_is_rationed_takes_no_lock_and_hides_no_other_failure(desk, visitor, monkeypatch):
    for attempt in range(MOST_AN_HOUR):
        send_token(attempt)
    assert "only in the log" in FAILED.last().reason and "only in the log" not in FAILED.first().reason
    with monkeypatch.context() as patch:
        patch.setattr(audit, "locked", lambda: pytest.fail("It took the lock."))
        assert send_token("another") == 401
    visitor.sign_in("analyst", "a-wrong-password")
    assert failed()[MOST_AN_HOUR:] == [("wrong_password", "analyst")]
    desk.wait(61)
    send_token("another")
    assert FAILED.count() == MOST_AN_HOUR + 2


def test_a_failure_that_cannot_be_recorded_is_refused_as_usual_and_logged(desk, monkeypatch, caplog):
    def full(events):
        raise OperationalError("database or disk is full")

    monkeypatch.setattr(audit, "append", full)
    assert send_token("wrong") == 401
    assert "not in the audit trail" in caplog.text


def test_staff_can_filter_for_failures_and_members_cannot_see_them(desk, visitor):
    visitor.sign_in("birch", "a-wrong-password")
    listed = text_of(desk.browser(desk.viewer).get("/admin/governance/auditevent/?area=sign_in."))
    assert "Sign-in failed: wrong password" in listed and "Schedule" not in listed.partition("Why")[2]
    assert desk.api(desk.alder).get("/api/v1/events/?action=sign_in.").status_code == 403
    assert desk.browser(desk.alder).get(f"/admin/governance/auditevent/{FAILED.get().pk}/change/").status_code != 200
