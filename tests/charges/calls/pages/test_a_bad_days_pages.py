"""What each role must be able to see, without hunting for it, when something has gone wrong."""

from django.utils.html import escape

from charges.calls.lifecycle import release
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from charges.runs.models import current
from margin_admin.governance import alerts, approvals
from margin_admin.governance.models import Alert, AuditEvent
from margin_admin.pages.links import list_url, staff_url, url_of
from tests.desk import cycle, text_of


def test_a_corrections_approver_sees_its_effect_first_and_the_auditor_who_decided(called):
    right = Source("prices.csv", b"as_of,security,price\n2026-03-03 09:15,NOTE,100")
    request = intake.submit(called.analyst, [right], "A typo.").proposal
    seen = text_of(called.browser(called.approver).get(url_of(request)))
    assert seen.index("takes $2,000,000.00 off 1 call") < seen.index("Original file")
    approvals.approve(called.second_approver, request)
    assert "second_approver" in text_of(called.browser(called.viewer).get(list_url("governance_proposal")))


def test_a_rerun_says_which_requirements_it_changed(desk):
    first = desk.open_book()
    desk.deliver(**cycle("2026-03-02", var=4_000_000))
    desk.work()
    seen = text_of(desk.browser(desk.viewer).get(url_of(current().get())))
    changes = seen.partition(f"What has changed since run {first.pk}")[2].partition("By member")[0]
    assert changes.split()[-4:] == ["ALDER-D", "$3,000,000.00", "$4,000,000.00", "$1,000,000.00"]
    assert "ALDER-S" not in changes


def test_a_ledger_leads_to_the_delivery_of_its_own_last_balance(called):
    own = called.deliver(deposits="as_of,account,amount\n2026-03-03 09:16,ALDER-D,12000000")
    called.deliver(deposits="as_of,account,amount\n2026-03-03 09:16,BIRCH-S,11000000")
    assert f'href="{url_of(own)}"' in called.browser(called.viewer).get(staff_url("ledger", account="ALDER-D")).text


def test_a_member_sees_the_positions_behind_its_call(called):
    release.release(called.analyst, called.call)
    page = called.browser(called.alder).get(f"/portal/calls/{called.call.pk}/")
    assert "NOTE 100,000,000 100,000,000 100 98 $2,000,000.00" in text_of(page)
    assert "/admin/" not in page.text


def test_a_member_is_told_that_what_it_did_has_worked(called):
    release.release(called.analyst, called.call)
    page = called.browser(called.alder).post(f"/portal/calls/{called.call.pk}/acknowledge/", follow=True)
    (message,) = page.context["messages"]
    assert f'role="status">{escape(message)}' in page.text


def test_why_an_alert_was_cleared_is_on_record(desk):
    alerts.alert("trial", alerts.Level.FAILURE, "Something has failed.")
    desk.browser(desk.analyst).post(url_of(Alert.objects.get(), "clear"), {"reason": "It was a drill."})
    assert AuditEvent.objects.get(action="alert.cleared").reason == "It was a drill."
