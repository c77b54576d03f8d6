"""Today's code on the store that `before` left."""

import time_machine

import margin_admin.cli

assert margin_admin.cli.main(["migrate"]) == 0


def play(clock):
    from django.test.utils import setup_test_environment

    from charges.calls.models import Call, Movement
    from margin_admin.governance import approvals
    from margin_admin.governance.models import Alert, AuditEvent, Proposal, User
    from margin_admin.pages.links import url_of
    from tests.charges.calls.pledged import hold, standing
    from tests.desk import Desk, text_of

    def statuses():
        return [each.status for each in Movement.objects.order_by("proposal_id")]

    setup_test_environment()
    desk = Desk.__new__(Desk)
    desk.clock = clock
    desk.at("2026-03-12 10:00")
    print("HELD", standing().held)
    kept = ["shown", "shown", "cancelled", "set_aside", "set_aside", "set_aside"]
    assert statuses() == kept
    assert Movement.objects.get(formerly="calls.excessreturn 1").legs == {"CASH": -1_000_000.01}
    hold(desk, "2026-03-12 10:00", CASH=8_999_999.99, BILL=3_000_000)
    assert statuses() == kept

    approver = User.objects.get(username="approver")
    browser = desk.browser(approver)
    for event in AuditEvent.objects.filter(action__in=["return.approved", "collateral.approved"]):
        page = text_of(browser.get(url_of(Movement.objects.get(formerly=f"{event.subject_type} {event.subject_id}"))))
        assert "Audit trail before the upgrade" in page and event.reason in page
    assert {browser.get(alert.url).status_code for alert in Alert.objects.filter(key__startswith="set aside ")} == {200}
    assert {browser.get(url_of(each)).status_code for each in Proposal.objects.all()} == {200}
    assert len(desk.api(approver).get("/api/v1/collateral-requests/").json()["results"]) == 9

    for proposal in Proposal.objects.filter(status="pending").order_by("id"):
        approvals.approve(approver, proposal)
    assert statuses() == [*kept[:4], "cancelled", "cancelled", *["set_aside"] * 3]
    assert not Call.objects.filter(account="ALDER-D").exists()
    print("HELD", standing().held)


with time_machine.travel(0, tick=False) as traveller:
    from margin_admin.jobs import queue

    with queue.without_workers():
        play(traveller)
