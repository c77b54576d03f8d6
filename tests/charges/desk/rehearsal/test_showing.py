"""How a rehearsal reads: on its request's page, in emails, in the API, and to a member."""

import re
from decimal import Decimal

import pytest

from charges.calls.lifecycle import release
from charges.calls.models import Call
from charges.calls.movements import service as movements
from charges.calls.payments import recording
from charges.calls.relief import waivers
from margin_admin.governance.kinds import KINDS
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import Change, Effects, What
from margin_admin.governance.rehearsal.wording import NO_CHANGE, summary, summary_for
from margin_admin.pages.links import staff_url, url_of
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import TUESDAY, WHY, M, grant
from tests.desk import cycle, text_of


def change(what, before, after, key="7", member="ALDER", **more):
    figures = [Decimal(each) if isinstance(each, int) else each for each in (before, after)]
    return Change(what, "A call", key, member, "ALDER-D", *figures, **more)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([], NO_CHANGE),
        (
            [change(What.CALL, 5, 0), change(What.CALL, None, 3, "new 1")],
            "Approval raises 1 new call for $3.00 and takes $5.00 off 1 call.",
        ),
        (
            [change(What.CALL, 5, 1), change(What.PAID, 0, 4), change(What.HELD, 10, 14, "A")],
            "Approval counts $4.00 as paid on 1 call and adds $4.00 to what is held for 1 account.",
        ),
        ([change(What.CALL, 0, 5), change(What.PAID, 5, 0)], "Approval makes $5.00 owed again on 1 call."),
        (
            [change(What.HELD, 10, 9, "A"), change(What.SET_ASIDE, 0, 1, "A")],
            "Approval sets aside $1.00 to be returned from 1 account.",
        ),
        (
            [change(What.REQUIREMENT, 10, 12, "A"), change(What.REQUIREMENT, 10, 8, "B")],
            "Approval raises 1 requirement by $2.00 and lowers 1 requirement by $2.00.",
        ),
        (
            [change(What.REQUIREMENT, 10, 12, "A", when=cases.at("09:00").date())],
            "Approval changes nothing at once. "
            "From 2026-03-03, on today's positions, it raises 1 requirement by $2.00.",
        ),
        (
            [change(What.LOWERING, 0, 4)],
            "Approval changes nothing at once. Once the suspect data is settled, it takes $4.00 off 1 call.",
        ),
        (
            [change(What.CALL, 5, 4), change(What.NEXT_CHECK, 0, 3, "A")],
            "Approval takes $1.00 off 1 call. On the latest prices, the next check then charges 1 account $3.00 more.",
        ),
    ],
)
def test_the_sentence(changes, words):
    assert summary(Effects(changes)) == words


def test_a_members_sentence_has_only_its_own_visible_changes():
    own = change(What.CALL, 5, 4, is_visible_to_member=True)
    in_review = change(What.CALL, 50, 0, "8")
    anothers = change(What.CALL, 500, 0, "9", "BIRCH", is_visible_to_member=True)
    effects = Effects([own, in_review, anothers], obstacles=["Suspect data bears on it."])
    assert (summary_for("ALDER", effects), summary_for("CEDAR", effects)) == ("Approval takes $1.00 off 1 call.", "")


def seen_on(response):
    return re.search(r'name="seen" value="(\w+)"', response.content.decode())[1]


@pytest.mark.slow
def test_a_waiver_after_noon_shows_the_call_that_it_raises(desk):
    """The noon cycle calls less while the intraday call is open, so waiving that call leaves the account short."""
    call = cases.called(desk, deposit=3 * M)
    desk.at(f"{TUESDAY} 12:01")
    desk.deliver(**cycle(f"{TUESDAY} 12:00", price=98, var=4 * M))
    desk.run()
    owed = {each.pk: each.owed for each in Call.objects.all()}
    asked = waivers.request_relief(desk.analyst, Call.objects.get(pk=call.pk), "other", WHY).proposal
    page = text_of(desk.browser(desk.approver).get(url_of(asked)))
    grant(desk, asked)
    raised = Call.objects.exclude(pk__in=owed).get()
    assert f"Approval raises 1 new call for ${raised.owed:,.2f} and takes $2,000,000.00 off 1 call." in page
    assert "Would leave" not in page


def test_an_outcome_that_has_changed_is_shown_before_it_can_be_approved(desk):
    call = cases.called(desk)
    asked = recording.report(desk.analyst, cases.dealer(), Decimal(2 * M), "Wire 1").request
    browser = desk.browser(desk.approver)
    first = browser.get(url_of(asked))
    assert "counts $2,000,000.00 as paid on 1 call" in text_of(first)

    recording.report_payment(desk.feed, call, Decimal(500_000), "Wire 2")
    refused = browser.post(url_of(asked, "approve"), {"comment": "Seen at the bank.", "seen": seen_on(first)})
    assert refused.status_code == 409 and not asked.decisions.exists()
    for words in ("has changed since you saw it", "counts $1,500,000.00 as paid on 1 call", "Seen at the bank."):
        assert words in text_of(refused)

    done = browser.post(url_of(asked, "approve"), {"seen": seen_on(refused)}, follow=True)
    assert "The outcome that was approved Approval counts $1,500,000.00 as paid" in text_of(done)
    assert asked.decisions.get().rehearsal.digest == seen_on(refused)


@pytest.mark.slow
def test_the_page_of_the_approve_action_shows_the_outcome_too(desk):
    asked = cases.a_waiver(desk)
    page = desk.browser(desk.approver).get(url_of(asked, "approve"))
    assert "takes $2,000,000.00 off 1 call" in text_of(page) and seen_on(page) == service.latest(asked).digest


@pytest.mark.slow
def test_a_slow_one_offers_no_approval_until_its_job_has_ended(desk, monkeypatch):
    monkeypatch.setattr(KINDS["relief"], "is_slow", lambda proposal: True)
    asked = cases.a_waiver(desk)
    browser = desk.browser(desk.approver)
    waiting = browser.get(url_of(asked))
    assert "It is being rehearsed" in text_of(waiting) and waiting.context["page"].refresh
    assert url_of(asked, "approve") not in waiting.content.decode()
    assert desk.api(desk.viewer).get(f"/api/v1/requests/{asked.pk}/").json()["rehearsal"] is None
    desk.work()
    assert seen_on(browser.get(url_of(asked))) == service.latest(asked).digest


@pytest.mark.slow
def test_a_long_table_is_cut_short_but_totals_every_row(desk):
    """Sixty calls of $2m and $20,000 more for each account, which come to $155.4m."""
    asked = cases.half_off_sixty_calls(desk)
    browser = desk.browser(desk.viewer)
    page = text_of(browser.get(url_of(asked)))
    assert "Total of 60 $155,400,000.00 $77,700,000.00 −$77,700,000.00 All 60 rows" in page
    in_full = browser.get(staff_url("rehearsal", service.latest(asked).pk), {"export": "csv"})
    assert b"".join(in_full).count(b"Lowered") == 60


def test_the_api_gives_the_outcome_to_the_asker_and_each_figure_to_the_staff(desk):
    call = cases.called(desk)
    body = {"account": "ALDER-D", "amount": "1200000", "reference": "Wire 1"}
    asked = desk.api(desk.analyst).post("/api/v1/payments/", body).json()
    found = desk.api(desk.viewer).get(f"/api/v1/requests/{asked['request']}/").json()
    assert asked["outcome"] == found["rehearsal"]["summary"]
    assert [(each["what"], each["key"], each["before"], each["after"]) for each in found["rehearsal"]["changes"]] == [
        ("call", str(call.pk), "2000000.00", "800000.00"),
        ("paid", str(call.pk), "0.00", "1200000.00"),
        ("held", "ALDER-D", "10000000.00", "11200000.00"),
    ]

    grant(desk, cases.newest())
    (listed,) = desk.api(desk.viewer).get("/api/v1/requests/?status=approved").json()["results"]
    (decision,) = listed["decisions"]
    assert (decision["decider"], decision["comment"]) == ("approver", "Checked.")
    assert decision["rehearsal"] == found["rehearsal"]["id"]


@pytest.mark.slow
def test_a_member_does_not_learn_that_a_call_in_review_bars_its_return(called, mailoutbox):
    asked = movements.request(called.alder, cases.dealer(), {"CASH": -M})
    called.work()
    assert "ALDER-D has an open call" in text_of(called.browser(called.approver).get(url_of(asked)))
    api, portal = called.api(called.alder), called.browser(called.alder)
    told = [letter.body for letter in mailoutbox if called.alder.email in letter.recipients()]
    seen = [text_of(portal.get("/portal/collateral/?account=ALDER-D")), api.get("/api/v1/collateral-requests/").text]
    assert not [each for each in (*told, *seen) if "has an open call" in each or "cannot be approved" in each]
    assert api.get(f"/api/v1/requests/{asked.pk}/").status_code == 403

    release.release(called.analyst, called.call)
    recording.report_payment(called.feed, called.call, Decimal(2 * M), "Wire 1")
    grant(called, asked)
    outcome = "Approval sets aside $1,000,000.00 to be returned from 1 account."
    assert outcome in text_of(portal.get("/portal/collateral/?account=ALDER-D"))
    assert api.get(f"/api/v1/collateral-requests/{asked.pk}/").json()["outcome"] == outcome
