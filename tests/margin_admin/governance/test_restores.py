"""After a restore no number names another record, and whoever saw the lost ones is told."""

import datetime as dt

import pytest
from django.db import transaction

from charges.calls import wire_references
from charges.calls.models import Call
from charges.feeds.models import Delivery, StoredPart
from charges.runs.models import Run
from margin_admin.clock import now
from margin_admin.governance import approvals, audit, restores
from margin_admin.governance.models import Alert, AuditEvent, AuditHead, Proposal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs.models import Email
from margin_admin.pages.links import url_of
from parameters import notices
from parameters.models import Notice
from tests.charges.desk.test_verify import tamper
from tests.desk import text_of


def restore(desk):
    desk.clock.move_to(now() + dt.timedelta(seconds=1))
    return restores.record(COMMAND_LINE, "margin.tar.gz")


def numbers():
    models = (AuditEvent, Call, Delivery, StoredPart, Run, Proposal, Email, Notice)
    found = {(model.__name__, key) for model in models for key in model.objects.values_list("pk", flat=True)}
    return found | {record.reference for model in (Call, Notice) for record in model.objects.all()}


def work(desk, as_of):
    """Raises a call and publishes a notice. Returns the numbers and references that are new."""
    before = numbers()
    desk.move(as_of, 96)
    notice = notices.wording("GSD", "general", "Hours", "The desk opens at seven.", None)
    request = notices.propose(desk.analyst, notice, "Members asked.")
    approvals.submit(desk.analyst, request)
    approvals.approve(desk.approver, request)
    return numbers() - before


def lost(step):
    """Does something that no backup has."""
    with transaction.atomic():
        result = step()
        transaction.set_rollback(True)
    return result


def test_no_id_or_reference_returns_though_one_backup_is_restored_twice(called, verdict):
    original = lost(lambda: work(called, "2026-03-03 09:30"))
    first = lost(lambda: restore(called) and work(called, "2026-03-03 09:45"))
    restore(called)
    second = work(called, "2026-03-03 10:00")
    assert len(original) == len(first) == len(second) > 10
    assert original.isdisjoint(first) and second.isdisjoint(original | first)
    code, said = verdict()
    assert code == 0 and f"{AuditEvent.objects.count()} audit events are intact" in said
    assert "The store was restored at" in said
    browser = called.browser(called.analyst)
    assert called.call.reference in text_of(called.browser(called.analyst).get(url_of(called.call)))
    assert browser.get(url_of(restores.latest())).status_code == 200
    assert browser.get(Notice.objects.get().get_absolute_url()).status_code == 200


def test_notices_count_from_one_again_in_the_next_year(desk):
    restore(desk)
    assert notices._perhaps_lost(2026) > 0 == notices._perhaps_lost(2027)


@pytest.mark.parametrize("number", [12, 99_999_999, 100_000_000, 63_172_800_001])
def test_a_reference_of_either_length_is_found_in_text_that_runs_on(number):
    reference = wire_references.reference_of(number)
    typed = " ".join(reference.lower()[place : place + 4] for place in range(0, len(reference), 4))
    assert wire_references.has_right_check_digits(reference)
    assert wire_references.number_quoted(f"Margin {typed}20260303", wire_references.CALL) == number


def test_a_reader_of_lost_events_is_told_where_to_go_back_to(called):
    api = called.api(called.viewer)
    kept = AuditHead.objects.get()
    cursor = lost(lambda: work(called, "2026-03-03 09:30") and AuditHead.objects.get().sequence)
    restore(called)
    work(called, "2026-03-03 09:45")
    for query in ({}, {"action": "call."}):
        reply = api.get("/api/v1/events/", {"cursor": cursor} | query)
        told = reply.json()
        assert (reply.status_code, told["cursor"], told["hash"]) == (409, kept.sequence, kept.hash)
        assert "The store was restored at" in told["detail"]
    following = api.get("/api/v1/events/", {"cursor": kept.sequence}).json()["results"][0]
    assert (following["action"], following["before"]["last_event"]) == ("store.restored", kept.sequence)


def test_the_staff_are_alerted_once(called):
    restore(called)
    called.tick()
    Alert.objects.update(cleared_at=now())
    called.tick()
    assert Alert.objects.filter(message__startswith="The store was restored").count() == 1


def test_recording_a_restore_twice_does_not_hide_how_far_the_store_went_back(desk):
    last = AuditHead.objects.get().sequence
    restore(desk)
    restore(desk)
    restores.alert_staff()
    assert Alert.objects.filter(message__contains=f"a backup that ends with event {last},").count() == 1


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("DELETE FROM governance_auditevent WHERE sequence = {last}", "events {last} to {last} have been removed"),
        ("DELETE FROM governance_auditevent WHERE sequence = {restore}", "have been removed"),
        ("UPDATE governance_auditevent SET before = '[' WHERE sequence = {restore}", "have been removed"),
        ("UPDATE governance_auditevent SET action = 'x' WHERE sequence = {restore}", "have been removed"),
        ("UPDATE governance_auditevent SET reason = 'x' WHERE sequence = {restore}", "{restore} has been changed"),
    ],
)
def test_the_gap_of_a_restore_hides_no_tampering(called, verdict, statement, problem):
    places = {"last": AuditHead.objects.get().sequence, "restore": restore(called).sequence}
    with audit.locked():
        audit.record(COMMAND_LINE, "user.added", called.viewer)
    tamper(statement.format(**places))
    code, said = verdict()
    assert code == 1 and problem.format(**places) in said
