"""Many calls at once: finding them, releasing them, and one request for all."""

import datetime as dt
import re
from decimal import Decimal

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from charges.calls.lifecycle import release
from charges.calls.models import Call, Relief
from charges.calls.payments import recording
from charges.calls.relief import extensions, many_calls, waivers
from margin_admin.clock import now
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import list_url, staff_url, url_of
from tests.charges.calls.crowd import M, sixty_calls
from tests.desk import text_of

TOTAL = sum(2 * (100 + n) * M // 100 for n in range(60))  # $155,400,000


@pytest.fixture
def crowd(desk):
    desk.check = sixty_calls(desk)
    return desk


def listed(desk, **query):
    return text_of(desk.browser(desk.analyst).get(list_url("calls_call", **query)))


def calls_in(text):
    return re.findall(r"Call \d+ on (\S+)", text)


def act(desk, slug, query, **data):
    """Opens the action's page for these ticks, and sends its form."""
    browser, url = desk.browser(desk.analyst), f"{staff_url(f'calls_call_{slug}')}?{query}"
    shown = re.search(r'name="shown" value="([^"]*)"', browser.get(url).content.decode())[1]
    return lambda: browser.post(url, {"shown": shown, **data}, follow=True)


def test_open_calls_come_largest_first_with_totals_and_can_be_sorted_found_and_grouped(crowd):
    text = listed(crowd, state="open")
    assert calls_in(text)[:2] == ["M19-59", "M18-58"] and f"60 calls on 20 members ${TOTAL:,}" in text
    assert calls_in(listed(crowd, state="open", o="owed_now"))[0] == "M00-00"
    sorted_by_member = crowd.browser(crowd.analyst).get(list_url("calls_call", o="-account__member__name"))
    assert calls_in(text_of(sorted_by_member))[0].startswith("M19")
    assert b'type="hidden" name="o" value="-account__member__name"' in sorted_by_member.content
    assert calls_in(listed(crowd, q=f"#{crowd.call.pk}")) == [crowd.call.account_id]
    by_security = listed(crowd, state="open", group="security")
    assert "NOTE 50 50 $134,500,000.00 $134,500,000.00 — BOND 10 10 $20,900,000.00" in by_security
    assert "Sample Dealer 19 M19 3 3 $8,340,000.00" in listed(crowd, state="open", group="member")


def test_a_check_ranks_its_movers_and_the_dashboard_names_the_cause(crowd):
    browser = crowd.browser(crowd.analyst)
    movers = "NOTE 100 98 −2% 50 $134,500,000.00 50 $134,500,000.00 BOND 100 98 −2% 10 $20,900,000.00"
    assert movers in text_of(browser.get(url_of(crowd.check)))
    dashboard = text_of(browser.get("/admin/"))
    assert "Review 60 calls" in dashboard and "NOTE 50 $134,500,000.00" in dashboard
    assert calls_in(dashboard)[0] == "M19-59" and "Calls 60" in dashboard


def test_ticked_groups_are_released_with_one_letter_a_member(crowd, mailoutbox):
    assert "Released 10 calls" in text_of(act(crowd, "release_many", "group=security&pick=BOND")())
    crowd.work()
    assert set(Call.objects.filter(status="notified").values_list("security", flat=True)) == {"BOND"}
    assert len([mail for mail in mailoutbox if "margin call" in mail.subject]) == 10


def test_only_the_calls_that_were_shown_are_released(crowd):
    confirm = act(crowd, "release_many", "state=open&all=1")
    release.release(crowd.analyst, crowd.call)
    crowd.move("2026-03-03 09:20", 96)
    assert "Released 59 calls. The members are being told. 1 had changed" in text_of(confirm())
    assert Call.objects.filter(status="review").count() == 50


def test_nothing_ticked_does_nothing(crowd):
    browser = crowd.browser(crowd.analyst)
    assert "Tick at least one" in text_of(browser.get(staff_url("calls_call_release_many")))
    assert "None of those can be included" in text_of(browser.get(staff_url("calls_call_extend_many", all=1)))


def test_the_senior_threshold_applies_to_the_total_of_joint_relief(crowd, verdict):
    asked = {"percent": 50, "reason": "price_error", "finding": "A second source has 99."}
    act(crowd, "relieve_many", "all=1", **asked)()
    request = Proposal.objects.get()
    seen = text_of(crowd.browser(crowd.approver).get(url_of(request)))
    assert request.needs_senior and "Relief asked $77,700,000.00 Calls 60" in seen and "The members" in seen
    approvals.approve(crowd.approver, request)
    assert not Relief.objects.exclude(approved_at=None)
    approvals.approve(crowd.senior, request)
    assert {(call.status, call.owed * 2 == call.called) for call in Call.objects.all()} == {("notified", True)}
    crowd.move("2026-03-03 09:30", 98)
    assert Call.objects.count() == 60 and verdict()[0] == 0


@pytest.mark.parametrize(("count", "needs_senior"), [(22, False), (23, True)])
def test_the_senior_threshold_on_both_sides(crowd, count, needs_senior):
    """The 22 smallest come to $48,620,000, and 23 to $51,060,000."""
    calls = list(Call.objects.order_by("called")[:count])
    assert many_calls.request_relief(crowd.analyst, calls, Decimal(100), "other", "Why.").needs_senior == needs_senior


def test_a_line_whose_call_is_paid_meanwhile_lapses_alone(crowd):
    first, second = Call.objects.order_by("called")[:2]
    request = many_calls.request_relief(crowd.analyst, [first, second], Decimal(100), "other", "Why.")
    with pytest.raises(Conflict, match="already has a request"):
        waivers.request_relief(crowd.analyst, first, "other", "Again.")
    assert crowd.api(crowd.approver).post(f"/api/v1/waivers/{first.reliefs.get().pk}/approve/").status_code == 409
    recording.report(crowd.feed, first.account, Decimal(1), "Wire", call=first)
    assert "Left out" in text_of(crowd.browser(crowd.approver).get(url_of(request)))
    approvals.approve(crowd.approver, request)
    assert [(each.status, each.call.status) for each in Relief.objects.order_by("id")] == [
        ("lapsed", "review"),
        ("approved", "waived"),
    ]
    assert len(crowd.api(crowd.viewer).get("/api/v1/waivers/?status=approved").json()["results"]) == 1


def test_a_joint_request_lapses_when_none_of_its_calls_is_open(called):
    request = many_calls.request_relief(called.analyst, [called.call], Decimal(100), "other", "Why.")
    recording.report(called.feed, called.call.account, called.call.owed, "Wire")
    request.refresh_from_db()
    assert request.status == "lapsed"


@pytest.mark.parametrize("percent", ["0", "100.01", "-5"])
def test_a_share_outside_0_to_100_is_refused(called, percent):
    with pytest.raises(Refusal, match="at most 100%"):
        many_calls.request_relief(called.analyst, [called.call], Decimal(percent), "other", "Why.")


def test_one_request_extends_many_and_brings_no_deadline_forward(crowd):
    first, second = many_calls.release_many(crowd.analyst, list(Call.objects.order_by("called")[:2]))
    later, latest = (now() + dt.timedelta(hours=hours) for hours in (2, 3))
    both = many_calls.request_extension(crowd.analyst, [first, second], later, "Fedwire is down.")
    approvals.approve(crowd.approver, many_calls.request_extension(crowd.analyst, [second], latest, "And its bank."))
    approvals.approve(crowd.approver, both)
    assert [call.due_at for call in Call.objects.filter(status="notified").order_by("id")] == [later, latest]


def test_an_extension_counts_only_what_it_moves_has_a_limit_and_ends_those_that_it_outdoes(crowd):
    first, second = many_calls.release_many(crowd.analyst, list(Call.objects.order_by("called")[:2]))
    later, latest = (now() + dt.timedelta(hours=hours) for hours in (2, 3))
    outdone = many_calls.request_extension(crowd.analyst, [second], later, "Fedwire is down.")
    approvals.approve(crowd.approver, many_calls.request_extension(crowd.analyst, [second], latest, "And its bank."))
    assert Proposal.objects.get(pk=outdone.pk).status == "lapsed"
    assert (
        "1 call for $2,000,000.00" in many_calls.request_extension(crowd.analyst, [first, second], later, "So.").title
    )
    with pytest.raises(Conflict, match="at most 7 days"):
        many_calls.request_extension(crowd.analyst, [first], later + dt.timedelta(days=7), "A slip.")


def test_the_extension_of_one_call_also_ends_a_joint_request_that_it_outdoes(called):
    release.release(called.analyst, called.call)
    later, latest = (now() + dt.timedelta(hours=hours) for hours in (2, 3))
    outdone = many_calls.request_extension(called.analyst, [called.call], later, "Fedwire is down.")
    approvals.approve(
        called.approver, extensions.request_extension(called.analyst, called.call, latest, "Its bank too.")
    )
    assert Proposal.objects.get(pk=outdone.pk).status == "lapsed"


def test_calls_are_handed_over_with_a_note_that_no_member_sees(called):
    act(called, "assign_many", "all=1", owner=called.second_analyst.pk, note="Phone them at ten.")()
    assert "Phone them at ten." in text_of(called.browser(called.viewer).get(url_of(called.call)))
    assert "Follow up 1 call assigned to you" in text_of(called.browser(called.second_analyst).get("/admin/"))
    assert calls_in(listed(called, owner="second_analyst")) and not calls_in(listed(called, owner="(nobody)"))
    release.release(called.analyst, called.call)
    assert "Phone" not in text_of(called.browser(called.alder).get(f"/portal/calls/{called.call.pk}/"))


@pytest.mark.parametrize("query", [{"state": "open"}, {"state": "open", "group": "member"}])
def test_the_list_takes_as_many_queries_for_sixty_calls_as_for_three(crowd, query):
    browser, counts = crowd.browser(crowd.analyst), []
    browser.get("/admin/")  # the first request of a session writes to it
    for more in ({}, {"member": "M01"}):
        with CaptureQueriesContext(connection) as queries:
            browser.get(list_url("calls_call", **query, **more))
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_a_calls_movers_add_up_to_its_exposure_less_the_call_before(called):
    first = called.call
    called.move("2026-03-03 09:30", 96.5)
    text = text_of(called.browser(called.viewer).get(url_of(called.call)))
    assert (
        f"100 96.5 $3,500,000.00 Less what was charged at 2026-03-03 09:15, in call {first.pk} −$2,000,000.00 "
        "Exposure $1,500,000.00" in text
    )


def test_the_review_shows_what_prices_did_next_and_records_an_outcome(called):
    relief = waivers.request_relief(called.analyst, called.call, "price_error", "It looks wrong.")
    seen = text_of(called.browser(called.approver).get(url_of(relief.proposal)))
    assert "Capital $9,000,000,000.00" in seen and "Held $10,000,000.00" in seen and "Past waivers" in seen
    approvals.approve(called.approver, relief.proposal)
    called.move("2026-03-03 09:30", 99.9)
    browser = called.browser(called.second_analyst)
    assert "NOTE $2,000,000.00 100 98 98 99.9 — — —" in text_of(browser.get(url_of(relief)))
    browser.post(url_of(relief, "review"), {"finding": "It came back.", "outcome": "justified"})
    assert Relief.objects.get().outcome == "justified"
