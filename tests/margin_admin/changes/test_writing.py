"""Events are written with the change, whatever way it was written. The `called` desk has one call."""

import json
from contextlib import suppress
from decimal import Decimal

import pytest

from charges.calls.models import Call
from margin_admin.changes.models import Change
from margin_admin.changes.reading import as_event
from margin_admin.changes.resources import RESOURCES
from margin_admin.governance.audit import locked
from margin_admin.governance.database import lock
from margin_admin.storage import bulk


def since_it_was_raised(desk):
    changes = Change.objects.filter(type__startswith="call.").order_by("pk")[1:]
    return [(change.type, as_event(change, desk.viewer)["data"]["in_cash"]) for change in changes]


def set_in_cash(amount):
    Call.objects.update(in_cash=amount)


def test_every_way_of_writing_is_seen(called):
    call = called.call
    writes = [
        call.save,
        lambda: bulk.update_records([call], ["in_cash"]),
        lambda: Call.objects.bulk_update([call], ["in_cash"]),
        lambda: call.run.calls.filter(in_cash=3).update(in_cash=call.in_cash),
    ]
    for amount, write in enumerate(writes, 1):
        call.in_cash = Decimal(amount)
        write()
    assert since_it_was_raised(called) == [("call.updated", f"{amount}.00") for amount in (1, 2, 3, 4)]


def test_a_new_calls_state_is_the_same_whether_the_database_copied_it_or_it_was_read(called):
    raised = Change.objects.get(type="call.raised")
    assert (raised.at, raised.audience) == (called.call.raised_at, "")
    assert RESOURCES["call"].states([raised.key]) == {called.call.pk: raised.state}


def test_only_what_finally_stands_is_written(called):
    with locked():
        set_in_cash(1)
        set_in_cash(2)
        with suppress(ZeroDivisionError), locked():
            Call.objects.update(in_cash=3, status="waived")
            raise ZeroDivisionError
    with lock.undone():
        set_in_cash(4)
    with locked():
        set_in_cash(5)
        set_in_cash(2)
        Call.objects.update(owner=called.analyst)
    assert since_it_was_raised(called) == [("call.updated", "2.00")]


def test_a_change_whose_event_cannot_be_written_is_not_made(called, monkeypatch):
    monkeypatch.setattr(bulk, "insert_frame", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        set_in_cash(1)
    assert called.call.in_cash == 0


def test_an_upgrade_writes_none(called):
    with lock.held_throughout():
        set_in_cash(1)
    assert since_it_was_raised(called) == []


def test_a_state_is_still_read_after_a_migration_has_added_one_field_and_dropped_another(called):
    change = Change.objects.get(type="call.raised")
    event = as_event(change, called.viewer)
    state = json.loads(change.state) | {"gone": 1, "also__gone": 2}
    del state["in_cash"]
    change.state = json.dumps(state)
    assert as_event(change, called.viewer) == event
