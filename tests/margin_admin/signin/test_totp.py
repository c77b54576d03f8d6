import pytest
from allauth.mfa.models import Authenticator

from margin_admin.governance.models import AuditEvent
from margin_admin.governance.users import administration
from tests.desk import PASSWORD
from tests.margin_admin.signin.conftest import Visitor, code_for


@pytest.fixture(autouse=True)
def _required(settings):
    settings.REQUIRE_TOTP = True


@pytest.fixture
def secret(desk):
    """The analyst's."""
    (first := Visitor()).sign_in("analyst")
    return first.enrol()


def test_nothing_opens_until_the_user_has_enrolled(visitor):
    visitor.sign_in("analyst")
    for path in ("/admin/", "/portal/", "/api/v1/schema/", "/admin/evidence/1/"):
        assert visitor.get(path).url == "/accounts/2fa/totp/activate/"
    visitor.enrol()
    assert visitor.is_in
    assert AuditEvent.objects.filter(action="user.second_factor_added", actor="analyst").exists()


def test_someone_who_takes_their_time_to_enrol_gives_their_password_again(desk, visitor):
    visitor.sign_in("analyst")
    desk.wait(10)
    assert visitor.get("/accounts/2fa/totp/activate/").url.startswith("/accounts/reauthenticate/")
    visitor.post("/accounts/reauthenticate/", {"password": PASSWORD})
    visitor.enrol()
    assert visitor.is_in


def test_the_secret_is_stored_encrypted_and_outlives_a_change_of_key(secret, visitor, settings):
    assert secret not in str(list(Authenticator.objects.values_list("data")))
    settings.SECRET_KEY, settings.SECRET_KEY_FALLBACKS = "n" * 50, [settings.SECRET_KEY]
    visitor.sign_in("analyst")
    assert not visitor.is_in
    visitor.give_code(code_for(secret))
    assert visitor.is_in


def test_the_admins_own_sign_in_takes_no_password(secret, visitor):
    reply = visitor.post("/admin/login/?next=/admin/", {"username": "analyst", "password": PASSWORD})
    assert reply.url.startswith("/accounts/login/") and not visitor.is_in


def test_a_code_works_once(secret):
    first, second = Visitor(), Visitor()
    for each in (first, second):
        each.sign_in("analyst")
        each.give_code(code_for(secret))
    assert first.is_in and not second.is_in


def test_guesses_at_the_code_are_limited_even_across_sign_ins(desk, secret, visitor):
    for _ in range(5):
        (guesser := Visitor()).sign_in("analyst")
        guesser.give_code(f"{(int(code_for(secret)) + 1) % 10**6:06}")
    visitor.sign_in("analyst")
    visitor.give_code(code_for(secret))
    assert not visitor.is_in
    desk.wait(6)
    visitor.give_code(code_for(secret))
    assert visitor.is_in


def test_a_session_opened_with_a_bare_password_gains_nothing_when_the_user_enrols_elsewhere(visitor):
    visitor.sign_in("analyst")
    (owner := Visitor()).sign_in("analyst")
    owner.enrol()
    assert visitor.get("/accounts/2fa/recovery-codes/").url.startswith("/accounts/login/")
    assert owner.is_in and not visitor.is_in


def test_after_a_lost_phone_an_administrator_lets_the_user_enrol_again(desk, secret, visitor):
    administration.unlock(desk.administrator, desk.analyst, True, "Lost phone.")
    visitor.sign_in("analyst")
    assert not visitor.is_in
    assert visitor.enrol() != secret and visitor.is_in
