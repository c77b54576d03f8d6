"""One letter to a member, and the hour that starts when it is told."""

import pytest

from charges.calls.lifecycle import release
from charges.calls.models import Call
from margin_admin.governance.models import Alert
from margin_admin.jobs.models import Email
from margin_admin.units import show
from tests.desk import REFERENCE, text_of


@pytest.fixture
def unreachable(desk):
    """ALDER has no address, and its call has been released at 09:16."""
    desk.open_book(members=REFERENCE["members"].replace("margin@alder.example", ""))
    desk.move("2026-03-03 09:15", 98)
    release.release(desk.analyst, desk.call)
    desk.work()
    return desk


def test_a_member_gets_one_letter_for_all_its_calls_of_a_run(desk, mailoutbox, settings):
    settings.PAYMENT_INSTRUCTIONS, settings.CONTACT = "Wire to the sample bank.", "The margin desk, extension 1"
    desk.open_book(deposit=0)
    (letter,) = (each for each in mailoutbox if each.to == ["margin@alder.example"])
    assert "$4,000,000.00" in letter.subject and "Wire to the sample bank." in letter.body
    assert "The margin desk, extension 1" in letter.body and "BIRCH" not in letter.body
    for call in Call.objects.filter(account__member="ALDER"):
        assert f"/portal/calls/{call.pk}/" in letter.body
    assert Email.objects.exclude(member="").count() == 2


def test_a_call_that_has_not_reached_its_member_is_an_alert_and_never_overdue(unreachable):
    unreachable.wait(120)
    assert not unreachable.call.is_overdue and not Alert.objects.filter(message__startswith="Overdue").exists()
    assert str(unreachable.call) in Alert.objects.get(key="untold", cleared_at=None).message


@pytest.mark.parametrize("how", ["acknowledged", "phoned"])
def test_the_hour_starts_when_the_member_acknowledges_or_is_phoned(unreachable, how):
    desk, key = unreachable, unreachable.call.pk
    desk.wait(120)
    if how == "acknowledged":
        desk.browser(desk.alder).post(f"/portal/calls/{key}/acknowledge/")
    else:
        desk.browser(desk.analyst).post(f"/admin/calls/call/{key}/told/", {"how": "Phoned its treasury."})
    assert show(desk.call.due_at) == "2026-03-03 12:16 New York"
    assert not Alert.objects.filter(key="untold", cleared_at=None).exists()
    desk.wait(61)
    assert desk.call.is_overdue


def test_acknowledging_later_does_not_start_the_hour_again(called):
    called.wait(10)
    called.wait(30)
    called.api(called.alder).post(f"/api/v1/calls/{called.call.pk}/acknowledge/")
    assert called.call.acknowledged_at and show(called.call.due_at) == "2026-03-03 10:26 New York"


def test_a_cycles_deadline_stands_whatever_the_mail_does(desk):
    desk.open_book(deposit=1_000_000, members=REFERENCE["members"].replace("margin@alder.example", ""))
    desk.at("2026-03-03 09:31")
    assert desk.call.is_overdue and "Overdue" in text_of(desk.browser(desk.alder).get("/portal/"))


def test_a_letter_in_the_outbox_waits_for_a_correction_as_long_as_a_call_can_be_held(called, mailoutbox):
    release.release(called.analyst, called.call)
    called.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,98.5")
    called.wait(29)
    assert not [each for each in mailoutbox if each.to == ["margin@alder.example"]]
    called.wait(1)
    (letter,) = (each for each in mailoutbox if each.to == ["margin@alder.example"])
    assert "$500,000.00 of it to be too high" in letter.body


def test_all_holds_together_end_thirty_minutes_after_the_call_was_raised(called):
    called.deliver(positions="as_of,account,security,quantity,contract_price\n2026-03-03 09:15,ALDER-D,NOTE,1e8,100")
    called.deliver(
        securities="security,type,coupon,maturity\nNEW,treasury,4,2031-02-15",
        positions="as_of,account,security,quantity,contract_price\n2026-03-03 09:15,ALDER-D,NEW,1,100",
    )
    called.wait(29)  # its rerun fails for want of a price
    assert called.call.status == "review"
    called.wait(1)
    assert called.call.status == "notified" and called.call.told_at
