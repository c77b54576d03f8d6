import pytest
from django.db import IntegrityError, connection, transaction

from charges.calls.relief import waivers
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import User
from margin_admin.pages.links import list_url, url_of
from tests.desk import text_of


@pytest.fixture
def root(called):
    return User.objects.create_superuser("root")


def ask(desk, user):
    return waivers.request_relief(user, desk.call, "other", "It misstates the risk.").proposal


def refused_by_the_database(sql, *values):
    with pytest.raises(IntegrityError) as refusal, transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(sql, values)
    return str(refusal.value)


@pytest.mark.parametrize("who", ["senior", "root"])
def test_self_approval_fails_in_the_page_the_service_and_raw_sql(called, root, who):
    user = User.objects.get(username=who)
    own = ask(called, user)
    assert called.browser(user).post(url_of(own, "approve")).status_code == 403
    with pytest.raises(Forbidden, match="their own"):
        approvals.approve(user, own)
    decide = (
        "INSERT INTO governance_decision (proposal_id, decider_id, approved, senior, reason, at) "
        "VALUES (%s, %s, true, true, '', '2026-03-03')"
    )
    assert "their own" in refused_by_the_database(decide, own.pk, user.pk)
    assert "someone else" in refused_by_the_database("UPDATE governance_proposal SET status = 'approved'")
    assert "proposer" in refused_by_the_database("UPDATE governance_proposal SET proposer_id = %s", called.viewer.pk)
    assert called.call.owed == 2_000_000


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE governance_proposal SET payload = '{}'",
        "UPDATE governance_proposal SET status = 'draft'",
        "DELETE FROM governance_proposal",
        "UPDATE governance_auditevent SET actor = 'nobody'",
        "DELETE FROM governance_auditevent",
        "UPDATE calls_call SET called = called + 1",
        "UPDATE calls_relief SET amount = 1",
        "UPDATE runs_charge SET amount = 1",
        "UPDATE parameters_scheduleversion SET effective = '2020-01-01'",
    ],
)
def test_the_database_refuses_to_change_what_is_on_record(called, sql):
    ask(called, called.analyst)
    assert any(words in refused_by_the_database(sql) for words in ("cannot be", "is frozen"))


@pytest.mark.postgresql
def test_postgresql_refuses_to_truncate_the_audit_trail(desk):
    assert "cannot be deleted" in refused_by_the_database("TRUNCATE governance_auditevent")


def test_no_stock_form_bulk_action_or_delete_exists_even_for_a_superuser(called, root):
    browser, change = called.browser(root), url_of(called.call)
    bulk = {"action": "delete_selected", "_selected_action": called.call.pk, "post": "yes"}
    assert browser.post(change, {"called": 1}).status_code == 405
    assert browser.post(list_url("calls_call"), bulk).status_code == 405
    for path in (
        change.replace("change", "delete"),
        "/admin/calls/call/add/",
        "/admin/auth/group/",
        "/admin/knox/authtoken/add/",
    ):
        assert browser.post(path, {"post": "yes"}).status_code == 404


def test_only_an_approver_decides_and_a_get_decides_nothing(called):
    asked = ask(called, called.analyst)
    for user in (called.second_analyst, called.viewer, called.administrator, called.feed, called.alder):
        with pytest.raises(Forbidden):
            approvals.approve(user, asked)
    assert called.browser(called.approver).get(url_of(asked, "approve")).status_code == 200
    assert approvals.awaiting(called.approver) == [asked]


def test_a_rejection_needs_a_reason_and_the_requester_hears_it(called, mailoutbox):
    asked = ask(called, called.analyst)
    with pytest.raises(Refusal, match="needs a reason"):
        approvals.reject(called.approver, asked, "  ")
    approvals.reject(called.approver, asked, "The price is right.")
    called.work()
    assert mailoutbox[-1].to == ["analyst@house.example"] and "The price is right." in mailoutbox[-1].body
    assert called.call.owed == 2_000_000


def test_only_the_requester_withdraws_and_then_nobody_can_approve(called):
    asked = ask(called, called.analyst)
    with pytest.raises(Forbidden):
        approvals.withdraw(called.approver, asked)
    called.browser(called.analyst).post(url_of(asked, "withdraw"))
    with pytest.raises(Conflict, match="withdrawn"):
        approvals.approve(called.approver, asked)


def test_the_dashboard_shows_the_call_the_request_and_who_is_near(called):
    asked = ask(called, called.analyst)
    called.move("2026-03-03 09:30", 97.25)
    seen = text_of(called.browser(called.approver).get("/admin/"))
    assert "ALDER-D $2,000,000.00 On hold for 15 min" in seen and f"{asked} analyst 15 min left" in seen
    assert "ALDER-D GSD 2026-03-03 09:30 check $750,000.00 $1,000,000.00 75.0% Yes" in seen
