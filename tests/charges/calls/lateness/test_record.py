"""A call's first deadline, when it was paid and how late. $10m is due at 09:30."""

from importlib import import_module

import pytest
from django.apps import apps

from charges.calls.models import Call
from margin_admin.governance.models import Alert
from margin_admin.pages.links import url_of
from tests.charges.desk.house import NOON, TUE, book
from tests.desk import text_of

pytestmark = pytest.mark.slow


@pytest.fixture
def house(owing):
    return owing.open_with(20)


def test_a_correction_gives_an_overdue_call_no_more_time(house):
    house.tick(f"{TUE} 10:00")
    house.balance("10:10", 30)
    assert house.record() == [("paid_late", 40)]
    assert not Alert.objects.filter(message__startswith="Overdue", cleared_at=None).exists()
    house.balance("10:10", 20, heard="10:40")
    assert house.times() == ["09:30", "09:30", None] and house.record() == [("unpaid", 70)]
    house.balance("10:50", 30)
    house.balance("10:45", 30, heard="11:00")
    assert house.times() == ["09:30", "09:30", "10:45"] and house.record() == [("paid_late", 75)]


def test_nor_does_a_reversal(house):
    house.pay(10, "10:10")
    house.reverse("10:40")
    assert house.times() == ["09:30", "09:30", None] and house.calls()[0].is_overdue


def test_a_call_that_only_seemed_paid_gets_an_hour_and_is_late_on_record(house):
    house.balance("09:00", 30)
    house.balance("09:00", 20, heard="10:40")
    house.pay(10, "11:00")
    assert house.times() == ["09:30", "11:40", "11:00"] and house.record() == [("paid_late", 90)]


@pytest.mark.parametrize(("granted", "record"), [("09:00", ("on_time", None)), ("09:45", ("paid_late", 60))])
def test_only_an_extension_that_comes_in_time_excuses(house, granted, record):
    house.extend(granted, until="11:00")
    house.pay(10, "10:30")
    assert house.times() == ["09:30", "11:00", "10:30"] and house.record() == [record]


def test_a_call_paid_in_parts_is_as_late_as_its_last_part(house):
    house.pay(4, "10:00")
    house.pay(6, "09:00", heard="10:30")
    assert house.record() == [("paid_late", 30)]


def test_an_on_time_payment_that_is_heard_of_late_is_on_time(house):
    house.pay(10, "09:30", heard="11:00")
    assert house.record() == [("on_time", None)]


def test_being_superseded_does_not_make_a_late_payment_prompt(house):
    house.send(f"{TUE} 12:01", **book(NOON))
    house.balance("13:00", 30)
    assert house.record() == [("superseded_late", 151), ("paid_late", 210)]


def test_the_record_of_a_superseded_call_follows_late_facts(house):
    house.send(f"{TUE} 12:01", **book(NOON))
    house.balance("09:00", 30, heard="12:30")
    assert house.amounts() == [("paid", 0, 10, 0), ("cancelled", 10, 0, 0)]
    assert house.record() == [("on_time", None), ("never_due", None)]
    house.balance("09:00", 20, heard="12:40")
    assert house.amounts() == [("superseded", 0, 0, 0), ("notified", 0, 0, 10)]
    assert house.record() == [("superseded_late", 151), ("unpaid", 190)]


def test_an_intraday_call_is_paid_when_its_money_came(called):
    called.wait(10)
    called.at(f"{TUE} 11:00")
    called.deliver(deposits=f"as_of,account,amount\n{TUE} 10:40,ALDER-D,{10_000_000 + called.call.owed}")
    (call,) = called.api(called.alder).get("/api/v1/calls/").json()["results"]
    assert (call["timeliness"], call["minutes_late"]) == ("paid_late", 14)


def test_lateness_is_on_the_call_and_in_the_report_and_a_member_sees_only_its_own(house):
    house.pay(10, "10:10")
    desk, (call,) = house.desk, house.calls()
    staff, alder, birch = map(desk.browser, (desk.viewer, desk.alder, desk.birch))
    for page in (staff.get(url_of(call)), alder.get(f"/portal/calls/{call.pk}/")):
        assert "Paid 40 min late" in text_of(page) and call.reference in text_of(page)
    for export in (staff.get("/admin/calls/call/?export=csv"), alder.get("/portal/calls/?export=csv")):
        assert b"Paid late,40" in export.getvalue() and call.reference.encode() in export.getvalue()
    by_member = staff.get("/admin/calls/lateness/?export=csv&table=members").getvalue()
    assert b"ALDER,1,0,1,0,0,0,10000000.00,40" in by_member
    assert str(call) in text_of(alder.get("/portal/calls/lateness/"))
    assert "ALDER" not in text_of(birch.get("/portal/calls/lateness/?member=ALDER"))
    assert str(call) not in text_of(staff.get(f"/admin/calls/lateness/?since={TUE}"))
    assert "cannot be before" in text_of(staff.get(f"/admin/calls/lateness/?since={TUE}&until=2026-01-01"))
    (own,) = house.get("lateness/", desk.api(desk.alder))
    assert (own["calls"], own["paid_late"], own["longest_minutes"], own["late_calls"]) == (1, 1, 40, [call.pk])
    assert [row["calls"] for row in house.get("lateness/?member=ALDER&division=NSCC")] == [0]
    assert house.analyst.get(f"/api/v1/lateness/?since={TUE}&until=2026-01-01").status_code in (400, 422)


def _upgrade():
    blank = ("paid_at", "moved_from", "missed_due_at", "carried_due_at", "overtaken_at", "superseded_by")
    Call.objects.update(**dict.fromkeys(blank))
    for step in import_module("charges.calls.migrations.0014_lateness_so_far").Migration.operations:
        step.code(apps, None)


def test_the_upgrade_finds_a_missed_deadline_and_a_recorded_payments_time(house):
    house.extend("09:45", until="11:00")
    house.pay(10, "10:30", heard="10:50")
    _upgrade()
    assert house.times() == ["09:30", "11:00", "10:30"] and house.record() == [("paid_late", 60)]


@pytest.mark.parametrize(("heard", "timeliness"), [("09:10", "on_time"), ("10:00", "unknown")])
def test_the_upgrade_gives_no_time_to_a_payment_that_only_a_balance_showed(house, heard, timeliness):
    house.balance("09:00", 30, heard)
    _upgrade()
    assert house.times()[2] is None and house.record() == [(timeliness, None)]


def test_the_upgrade_links_a_superseded_call_to_its_successor(house):
    house.send(f"{TUE} 12:01", **book(NOON))
    _upgrade()
    assert house.record() == [("superseded_late", 151), ("unpaid", 151)]
