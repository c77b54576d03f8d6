"""Following the feed. On the `called` desk, ALDER-D's call is in review."""

import datetime as dt

import pytest

from charges.calls.lifecycle import release
from charges.calls.relief import waivers
from margin_admin.changes import keeping, reading
from margin_admin.changes.models import Change
from margin_admin.changes.resources import RESOURCES
from margin_admin.clock import now
from margin_admin.governance import approvals
from tests.charges.calls.payments.wires import report
from tests.margin_admin.changes.follower import Follower
from tests.margin_admin.governance.test_restores import restore

FEED = "/api/v1/changes/"


def latest(follower):
    return follower.api.get(f"{FEED}latest/").json()["cursor"]


def test_a_member_gets_nothing_of_a_call_in_review_and_its_cursor_does_not_betray_one(desk, monkeypatch):
    monkeypatch.setattr(reading, "MOST_SCANNED", 2)
    desk.open_book()
    alder, birch = (Follower(desk, user, type="call.*") for user in (desk.alder, desk.birch))
    desk.move("2026-03-03 09:15", 98)
    raised = Change.objects.get(type="call.raised").pk
    assert alder.read() == []
    assert max(alder.cursor, latest(alder)) < raised
    tried = [alder.api.get(FEED, {"cursor": cursor}) for cursor in (raised, raised + 1000)]
    assert [answer.status_code for answer in tried] == [409, 409] and tried[0].json() == tried[1].json()
    release.release(desk.analyst, desk.call)
    assert alder.types() == ["call.notified"]
    assert birch.read() == []


def test_a_payment_does_not_tell_its_member_of_a_call_on_hold(called):
    def named(user):
        follower = Follower(called, user, type="payment.*")
        (listed,) = follower.api.get("/api/v1/payments/").json()["results"]
        assert follower.read()[-1]["data"] == listed
        return listed["call"]

    call = called.call
    called.api(called.treasury).post(f"/api/v1/calls/{call.pk}/pay/", {"amount": "5.00", "reference": "Wire 1"})
    relief = waivers.request_relief(called.analyst, call, "other", "Staff think that the trade was booked twice.")
    assert called.api(called.alder).get(f"/api/v1/calls/{call.pk}/").status_code == 404
    assert (named(called.alder), named(called.treasury)) == (None, call.pk)
    assert "Call " not in called.api(called.alder).get("/api/v1/ledgers/ALDER-D/").text
    approvals.withdraw(called.analyst, relief.proposal)
    release.release(called.analyst, call)
    assert named(called.alder) == call.pk


@pytest.mark.parametrize(("most_scanned", "page_size"), [(2, 100), (1000, 1), (3, 2)])
def test_a_reader_of_few_events_misses_none_and_gets_none_twice(called, monkeypatch, most_scanned, page_size):
    monkeypatch.setattr(reading, "MOST_SCANNED", most_scanned)
    for number, account in enumerate(["BIRCH-S", "ALDER-D", "ALDER-D", "ALDER-D", "BIRCH-S", "BIRCH-S"], 1):
        report(called, number, f"Wire {number}", account=account)
    birch = Follower(called, called.birch, type="payment.recorded, call.paid", page_size=page_size)
    assert [event["data"]["amount"] for event in birch.read()] == ["1.00", "5.00", "6.00"]
    assert birch.read() == []


def test_a_new_reader_gets_just_what_follows_its_cursor(called):
    followers = [Follower(called, user, type="call.*") for user in (called.treasury, called.alder)]
    for follower in followers:
        follower.cursor = latest(follower)
    release.release(called.analyst, called.call)
    assert [follower.types() for follower in followers] == [["call.notified"]] * 2


def test_a_reader_is_told_of_a_restore_that_lost_its_event_even_when_there_are_later_ones(called):
    staff = Follower(called, called.viewer, type="payment.*")
    staff.read()
    lost = staff.cursor + 1
    assert staff.api.get(FEED, {"cursor": lost}).status_code == 409
    restore(called)
    report(called, 1)
    answer = staff.api.get(FEED, {"cursor": lost})
    assert (answer.status_code, answer["Content-Type"]) == (409, "application/problem+json")
    assert "The store was restored at" in answer.json()["detail"]
    assert staff.types() == ["payment.recorded"]  # one that had read no further than the backup goes on


def test_old_events_go_and_only_a_reader_that_would_miss_some_is_refused(called):
    behind = Follower(called, called.viewer)
    behind.read()
    report(called, 1)
    report(called, 2, "Wire 2")
    idle = Follower(called, called.birch)
    for days in (2, 27):
        called.clock.move_to(now() + dt.timedelta(days=days))
        idle.read()
    count = Change.objects.count()
    keeping.delete_old_changes()
    assert Change.objects.count() == count

    called.clock.move_to(now() + dt.timedelta(days=2))
    keeping.delete_old_changes()
    assert Change.objects.count() == 1
    idle.api, staff = called.api(called.birch), called.api(called.viewer)  # their tokens have expired
    assert idle.read() == []
    for cursor in (0, behind.cursor):
        answer = staff.get(FEED, {"cursor": cursor})
        assert answer.status_code == 409 and "kept for 30 days" in answer.json()["detail"]
    assert len(staff.get(f"{FEED}?cursor=").json()["results"]) == 1


@pytest.mark.parametrize(
    ("query", "said"),
    [("type=call.payed", "call.paid"), ("type=call.paid,", "no such type"), ("cursor=-1", "cursor"), ("typ=a", "type")],
)
def test_a_bad_query_is_refused(desk, query, said):
    answer = desk.api(desk.viewer).get(f"{FEED}?{query}")
    assert answer.status_code == 400 and said in answer.json()["detail"]


def test_the_schema_tells_every_type_apart(desk):
    schemas = desk.api(desk.viewer).get("/api/v1/schema/?format=json", HTTP_ACCEPT="application/json")
    schemas = schemas.json()["components"]["schemas"]
    mapping = schemas["Change"]["discriminator"]["mapping"]
    assert list(mapping) == [each for resource in RESOURCES.values() for each in resource.types]
    for each, reference in mapping.items():
        assert each in schemas[reference.rpartition("/")[2]]["properties"]["type"]["enum"]
    assert schemas["CallEvent"]["properties"]["data"] == {"$ref": "#/components/schemas/CallRecord"}
