"""An approval counts only for an outcome that its approver could see."""

from decimal import Decimal

import pytest
from django.db import IntegrityError, transaction

from charges.calls.models import Call
from charges.calls.movements import service as movements
from charges.calls.payments import recording
from margin_admin.errors import Forbidden
from margin_admin.governance import approvals
from margin_admin.governance.kinds import KINDS
from margin_admin.governance.models import Proposal
from margin_admin.governance.rehearsal.effects import Change, Effects, What
from margin_admin.governance.rehearsal.growth import has_grown
from margin_admin.pages.links import url_of
from tests.charges.calls.cycle_waivers import morning as wild
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import TUESDAY, WHY, M, grant
from tests.charges.desk.rehearsal.test_showing import seen_on
from tests.desk import cycle, text_of


def outcome(*changes):
    return Effects([Change(what, "", key, "ALDER", "ALDER-D", Decimal(a), Decimal(b)) for what, key, a, b in changes])


@pytest.mark.parametrize(
    ("now", "is_more"),
    [
        ([], False),
        ([(What.CALL, "7", 200, 90)], False),
        ([(What.CALL, "7", 200, 89)], True),
        ([(What.CALL, "7", 100, 50), (What.CALL, "8", 100, 30)], True),
        ([(What.CALL, "7", 100, 0), (What.CALL, "new 1", 0, 1)], True),
        ([(What.LOWERING, "7", 0, 100)], False),
        ([(What.LOWERING, "7", 0, 111)], True),
        ([(What.REQUIREMENT, "ALDER-D", 100, 99)], True),
        ([(What.SET_ASIDE, "ALDER-D", 0, 1)], True),
    ],
)
def test_what_is_more_than_100_off_a_call(now, is_more):
    assert has_grown(outcome((What.CALL, "7", 100, 0)), outcome(*now)) == is_more


def waiver_before_noon(desk, deposit):
    call = cases.called(desk, deposit)
    desk.at(f"{TUESDAY} 11:50")
    asked = desk.api(desk.analyst).post("/api/v1/waivers/", {"call": call.pk, "reason": "other", "finding": WHY}).json()
    desk.at(f"{TUESDAY} 12:01")
    desk.deliver(**cycle(f"{TUESDAY} 12:00", price=98, var=4 * M))
    desk.run()
    return asked


@pytest.mark.slow
def test_a_program_must_read_a_waiver_that_has_come_to_raise_a_call(desk):
    asked = waiver_before_noon(desk, deposit=3 * M)
    api = desk.api(desk.approver)
    address = f"/api/v1/waivers/{asked['id']}/approve/"
    for _ in range(2):
        refused = api.post(address, {})
        assert refused.status_code == 409 and "raises 1 new call" in refused.json()["detail"]
    assert api.post(address, {"seen": "0" * 64}).status_code == 409
    page = desk.browser(desk.approver).post(url_of(cases.newest(), "approve"))
    assert page.status_code == 409 and Call.objects.get(pk=asked["call"]).owed == 2 * M

    digest = api.get(f"/api/v1/requests/{asked['request']}/").json()["rehearsal"]["digest"]
    assert api.post(address, {"seen": digest}).json()["status"] == "approved"


@pytest.mark.slow
def test_but_not_one_that_does_what_it_did(desk):
    asked = waiver_before_noon(desk, deposit=10 * M)
    assert desk.api(desk.approver).post(f"/api/v1/waivers/{asked['id']}/approve/", {}).json()["status"] == "approved"


@pytest.mark.slow
def test_a_form_that_was_opened_during_a_slow_rehearsal_approves_nothing(desk, monkeypatch):
    monkeypatch.setattr(KINDS["relief"], "is_slow", lambda proposal: True)
    asked = cases.a_waiver(desk)
    browser = desk.browser(desk.approver)
    form = browser.get(url_of(asked, "approve"))
    assert desk.api(desk.approver).post(f"/api/v1/waivers/{asked.reliefs.get().pk}/approve/", {}).status_code == 409
    desk.work()
    answer = browser.post(url_of(asked, "approve"), {"seen": seen_on(form)})
    assert answer.status_code == 409 and "takes $2,000,000.00 off 1 call" in text_of(answer)
    assert not asked.decisions.exists()


@pytest.mark.slow
def test_a_request_that_cannot_be_rehearsed_can_be_read_and_rejected_but_not_approved(desk, monkeypatch):
    asked = cases.a_waiver(desk)
    desk.wait(2)

    def damaged(proposal, by):
        raise OSError("A stored file is damaged.")

    monkeypatch.setattr(KINDS["relief"], "apply", damaged)
    browser = desk.browser(desk.approver)
    page = browser.get(url_of(asked))
    assert page.status_code == 200 and url_of(asked, "approve") not in page.content.decode()
    assert desk.api(desk.approver).post(f"/api/v1/waivers/{asked.reliefs.get().pk}/approve/", {}).status_code == 409
    browser.post(url_of(asked, "reject"), {"reason": WHY})
    assert Proposal.objects.get().status == "rejected"


def first_approval(desk, var):
    """80% of the premium is first approved at $5.8m. Then a feed corrects ALDER's VaR."""
    asked = cases.a_waiver_of_the_premium(desk)
    approvals.approve(desk.approver, asked)
    desk.deliver(var=f"as_of,account,var\n2026-03-02,ALDER-N,{var}")
    desk.run()
    return asked


@pytest.mark.slow
def test_a_first_approval_stands_for_an_outcome_that_has_hardly_moved(desk):
    asked = first_approval(desk, wild.VAR + 10_000)
    page = text_of(desk.browser(desk.senior).get(url_of(asked)))
    assert "approver has approved. The next approval carries it out. The outcome has changed since." in page
    approvals.approve(desk.senior, asked)
    assert asked.status == "approved"


@pytest.mark.slow
def test_a_first_approval_does_not_stand_for_a_larger_outcome(desk, mailoutbox):
    asked = first_approval(desk, 7 * M)
    page = text_of(desk.browser(desk.senior).get(url_of(asked)))
    assert "The approval by approver no longer counts" in page and "lowers 2 requirements by $5,800,000.00" in page
    approvals.approve(desk.senior, asked)
    desk.work()
    assert asked.status == "pending" and approvals.awaiting(desk.approver) == [asked]
    assert desk.approver.email in mailoutbox[-1].recipients()
    with pytest.raises(Forbidden, match="already approved"):
        approvals.approve(desk.senior, asked)

    approvals.approve(desk.approver, asked)
    assert (asked.status, asked.approvers, asked.decisions.count()) == ("approved", ["approver", "senior"], 3)


@pytest.mark.slow
def test_approving_twice_does_not_make_two_approvers(desk):
    asked = cases.a_waiver_of_the_premium(desk)
    approvals.approve(desk.senior, asked)
    desk.deliver(var=f"as_of,account,var\n2026-03-02,ALDER-N,{7 * M}")
    desk.run()
    desk.browser(desk.senior).get(url_of(asked))
    approvals.approve(desk.senior, asked)
    assert (asked.status, asked.decisions.count()) == ("pending", 2)
    with pytest.raises(IntegrityError, match="approval of someone else"), transaction.atomic():
        Proposal.objects.filter(pk=asked.pk).update(status="approved")


@pytest.mark.slow
def test_what_cannot_be_approved_just_now_offers_only_a_rejection(called):
    asked = movements.request(called.alder, cases.dealer(), {"CASH": -M})
    page = called.browser(called.approver).get(url_of(asked)).content.decode()
    assert url_of(asked, "reject") in page and url_of(asked, "approve") not in page


@pytest.mark.slow
def test_the_last_question_repeats_the_outcome(desk):
    asked = recording.report_payment(desk.analyst, cases.called(desk), Decimal(M), "Wire 1").request
    page = desk.browser(desk.approver).get(url_of(asked)).content.decode()
    assert f"Approve “{asked}”? Approval counts $1,000,000.00 as paid" in page


@pytest.mark.slow
def test_an_approver_is_told_which_other_request_would_lapse_and_its_asker_why(desk):
    first = cases.a_higher_minimum_from_next_month(desk)
    unrelated = cases.proposed(desk, "mla", directional_coefficient=3, effective="2026-04-01")
    second = cases.proposed(desk, "minimum", amount=6 * M, effective="2026-05-01")
    page = text_of(desk.browser(desk.approver).get(url_of(second)))
    assert f"Request {first.pk}, “{first}”, would lapse" in page and str(unrelated) not in page
    grant(desk, second)
    first.refresh_from_db()
    assert first.status == "lapsed" and f"Request {second.pk}, “{second}”, was approved first." in first.closing_reason
