"""What an endpoint is sent, and what becomes of an event that its receiver does not take."""

import datetime as dt
import sys
from itertools import pairwise

import jsonschema
import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from standardwebhooks import Webhook

from margin_admin.changes.models import Change
from margin_admin.clock import now
from margin_admin.governance import restores
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from margin_admin.jobs import leases, worker
from margin_admin.jobs.models import Job
from margin_admin.webhooks import endpoints, queueing, sending, signing, watching
from margin_admin.webhooks.models import Attempt, Resend
from tests.margin_admin.webhooks.feed import Sample, alerts, happen
from tests.margin_admin.webhooks.receiver import Receiver


@pytest.mark.slow
def test_each_user_is_sent_signed_just_what_the_feed_gives_them(desk, hooked, receiver):
    desk.open_book()
    with Receiver() as alders, Receiver() as birchs:
        endpoints.add(COMMAND_LINE, desk.alder, alders.url)
        endpoints.add(COMMAND_LINE, desk.birch, birchs.url)
        start = Change.objects.order_by("pk").values_list("pk", flat=True).last() or 0
        desk.move("2026-03-03 09:15", 98)
        assert "call.raised" in [event["type"] for event in receiver.events]
        assert not [event for event in alders.events if event["type"].startswith("call.")]  # it is in review
        desk.wait(30)
    assert "call.notified" in [event["type"] for event in alders.events]
    for user, got in ((desk.viewer, receiver), (desk.alder, alders), (desk.birch, birchs)):
        feed = desk.api(user).get("/api/v1/changes/", {"page_size": 1000}).json()["results"]
        assert got.events == [event for event in feed if event["id"] > start or got is receiver]
    headers, body = receiver.requests[-1]
    assert Webhook(hooked.plain).verify(body, headers)["id"] == int(headers["webhook-id"])


def test_the_writer_of_events_does_the_same_work_for_any_number_of_them_or_of_endpoints(desk, hooked, receiver):
    def queries(events):
        desk.work()
        with CaptureQueriesContext(connection) as made:
            happen(*["ALDER"] * events)
        return len(made)

    for_one = queries(1)
    endpoints.add(COMMAND_LINE, desk.alder, receiver.url)
    assert queries(20) == for_one
    assert [job.queue for job in leases.unfinished()] == ["webhooks"]


def test_a_receiver_that_is_down_holds_up_no_other_and_then_gets_everything_in_order(desk, hooked, receiver):
    down = Receiver()
    failing, _ = endpoints.add(COMMAND_LINE, desk.analyst, down.url)
    ids = happen("ALDER", "BIRCH")
    desk.work()
    assert receiver.ids == ids and not alerts()
    for _ in range(7):
        failing.refresh_from_db()
        desk.clock.move_to(failing.not_before)
        desk.tick()
    times = failing.attempts.order_by("pk").values_list("at", flat=True)
    assert [(later - earlier).seconds for earlier, later in pairwise(times)] == [10, 20, 40, 80, 160, 300, 300]
    assert "No connection" in alerts()

    with down:
        desk.wait(5)
    desk.tick()
    assert down.ids == ids and not alerts()


@pytest.mark.parametrize(("status", "tries_in_order"), [(422, 1), (500, 5)])
def test_an_event_that_is_never_taken_is_set_aside_in_sight_and_retried(desk, hooked, receiver, status, tries_in_order):
    bad, good = happen("ALDER", "ALDER")
    receiver.answer = lambda event, handler: status if event["id"] == bad else 200
    for _ in range(6):
        desk.wait(5)
    assert receiver.ids[: tries_in_order + 2] == [bad] * tries_in_order + [good, bad]
    assert "has not taken 1 event" in alerts()

    (later,) = happen("ALDER")
    desk.work()
    assert receiver.ids[-1] == later

    receiver.answer = lambda event, handler: 200
    desk.wait(360)
    desk.tick()
    assert receiver.ids[-1] == bad and not Resend.objects.exists() and not alerts()
    assert len({(headers["webhook-id"], body) for headers, body in receiver.requests}) == 3


def test_a_worker_that_dies_in_its_turn_loses_nothing(desk, hooked, receiver, monkeypatch):
    ids = happen("ALDER", "ALDER")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sending, "_store", lambda turn: sys.exit())
        desk.work()
    desk.wait(2)
    assert receiver.ids == ids + ids


def test_a_turn_that_breaks_down_is_a_failure_that_keeps_its_progress(desk, hooked, receiver, monkeypatch):
    ids = happen("ALDER", "ALDER")
    headers = signing.headers
    with monkeypatch.context() as patch:
        patch.setattr(signing, "headers", lambda *given: 1 / 0 if given[1] == ids[1] else headers(*given))
        for _ in range(4):
            desk.wait(1)
    assert "ZeroDivisionError" in alerts()
    desk.wait(5)
    assert receiver.ids == ids


def test_an_event_that_cannot_be_serialized_is_set_aside_and_holds_up_no_other(desk, hooked, receiver, monkeypatch):
    (first,), (bad,), (last,) = happen("ALDER"), happen("ALDER", state='{"id":"$5"}'), happen("ALDER")
    with monkeypatch.context() as patch:
        patch.setattr(Sample, "data", lambda self, state, user: {"id": int(state["id"])})
        for _ in range(3):
            desk.wait(1)
        endpoints.replay_event(desk.analyst, hooked, bad)
        desk.work()
    assert receiver.ids == [first, last]
    assert f"could not serialize event {bad}" in alerts()
    assert {each.answer for each in hooked.attempts.filter(event=bad)} == {
        "Margin Admin cannot serialize it: ValueError"
    }
    desk.wait(10)
    desk.tick()
    assert receiver.ids == [first, last, bad] and not alerts()


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda user: administration.suspend(COMMAND_LINE, user, "Left."), "alder is suspended"),
        (lambda user: administration.ask_for_role(COMMAND_LINE, user, ""), "may see no events"),
        (lambda user: administration.ask_for_role(COMMAND_LINE, user, "viewer"), "was member ALDER"),
        (lambda user: User.objects.filter(pk=user.pk).update(member="BIRCH"), "was member ALDER"),
    ],
)
def test_a_change_of_access_stops_the_very_next_event(desk, receiver, monkeypatch, change, why):
    endpoints.add(COMMAND_LINE, desk.alder, receiver.url)
    first, _, second = happen("ALDER", "BIRCH", "ALDER")
    note = sending._note_new
    with monkeypatch.context() as patch:
        patch.setattr(sending, "_note_new", lambda *arguments: (change(desk.alder), note(*arguments))[1])
        desk.work()
    desk.wait(10)
    assert receiver.ids == [first] and why in alerts()

    User.objects.filter(pk=desk.alder.pk).update(role="member", member="ALDER", is_active=True)
    desk.tick()
    assert receiver.ids == [first, second] and not alerts()


def test_staff_who_become_a_members_user_are_sent_only_its_events_even_in_a_retry(desk, hooked, receiver):
    receiver.answer = lambda event, handler: 400
    happen("BIRCH")
    desk.work()
    receiver.requests.clear()
    receiver.answer = lambda event, handler: 200
    User.objects.filter(pk=desk.viewer.pk).update(role="member", member="ALDER")
    _, _, own = happen("", "BIRCH", "ALDER")
    desk.wait(5)
    assert receiver.ids == [own] and not Resend.objects.exists()


def test_a_restore_is_told_once_in_its_place_among_the_events(desk, hooked, receiver):
    (before,) = happen("ALDER")
    restores.record(COMMAND_LINE, "a backup")
    with Receiver() as newcomer:
        endpoints.add(COMMAND_LINE, desk.alder, newcomer.url)
        (after,) = happen("ALDER")
        desk.tick()
        desk.wait(5)
    first, notice, last = receiver.events
    assert before == first["id"] < notice["id"] < last["id"] == after
    assert notice["type"] == "store.restored" and "was restored at" in notice["data"]["detail"]
    assert newcomer.ids == [after]


@pytest.mark.slow
def test_the_schema_describes_a_webhooks_body_and_the_notice_of_a_restore(desk, hooked, receiver):
    restores.record(COMMAND_LINE, "a backup")
    desk.tick()
    schema = desk.api(desk.viewer).get("/api/v1/schema/", HTTP_ACCEPT="application/json").json()
    shapes = schema["components"]["schemas"]
    of_the_feed, of_a_webhook = (shapes[name]["discriminator"]["mapping"] for name in ("Change", "WebhookEvent"))
    assert of_a_webhook.keys() == {*of_the_feed, "store.restored"} and "store.restored" not in of_the_feed
    (notice,) = receiver.events
    jsonschema.validate(notice, schema | {"$ref": "#/components/schemas/WebhookEvent"})


def test_an_event_outlives_its_30_days_until_it_has_been_received(desk, hooked, receiver):
    receiver.answer = lambda event, handler: 503
    ids = happen("ALDER", "ALDER", "ALDER")
    desk.wait(40 * 24 * 60)
    assert Change.objects.count() == 3
    receiver.answer = lambda event, handler: 200
    desk.wait(5)
    desk.tick()
    assert receiver.ids[-3:] == ids and Change.objects.count() == 1


def test_an_idle_cursor_moves_on_but_never_past_an_event_of_its_own(desk, receiver, monkeypatch):
    monkeypatch.setattr(queueing, "_FAR_BEHIND", 1)
    idle, _ = endpoints.add(COMMAND_LINE, desk.alder, receiver.url)
    owed, _ = endpoints.add(COMMAND_LINE, desk.birch, receiver.url)
    ids = happen("", "BIRCH", "")
    queueing.move_idle_cursors()
    idle.refresh_from_db()
    desk.work()
    assert idle.cursor == ids[-1] and [each.event for each in owed.attempts.all()] == [ids[1]]


def test_only_the_latest_attempts_are_kept(desk, hooked, monkeypatch):
    monkeypatch.setattr(sending, "ATTEMPTS_KEPT", 3)
    monkeypatch.setattr(sending, "_MOST_IN_A_TURN", 2)
    ids = happen(*["ALDER"] * 5)
    desk.work()
    assert [each.event for each in Attempt.objects.reverse()] == ids[2:]


def test_a_deployment_with_no_worker_for_the_queue_is_told(desk, hooked, receiver):
    ids = happen("ALDER")
    desk.clock.move_to(now() + dt.timedelta(minutes=6))
    watching.update_alerts()
    assert "--queues webhooks" in alerts()
    desk.work()
    desk.tick()
    assert receiver.ids == ids and not alerts()


def test_a_replay_that_comes_during_a_turn_is_not_undone_by_it(desk, hooked, receiver, monkeypatch):
    ids = happen("ALDER")
    desk.work()
    ids += happen("ALDER")
    queueing.queue_all()
    note = sending._note_new

    def replaying(*arguments):
        endpoints.replay_since(desk.analyst, hooked, now())
        return note(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(sending, "_note_new", replaying)
        worker.work(Job.objects.filter(kind=queueing.TURN).last().pk)
    desk.work()
    assert receiver.ids == ids + ids
