"""A copy that is kept from the events alone must be what the endpoints' own serializers give."""

from charges.calls.api.calls import CallRecord
from charges.calls.api.collateral import serialize_requests
from charges.calls.api.movements import MovementRecord
from charges.calls.api.payments import RecordedPaymentRecord
from charges.calls.lifecycle.release import note_overdue
from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.movements.asked import submitted
from margin_admin.changes.models import Change
from margin_admin.changes.reading import as_event
from margin_admin.governance.models import User


def assert_last_events_are_the_records():
    note_overdue()
    records = {
        "call": CallRecord(Call.objects.select_related("account"), many=True).data,
        "payment": RecordedPaymentRecord(RecordedPayment.objects.filter(repeats=None), many=True).data,
        "movement": MovementRecord(Movement.objects.all(), many=True).data,
        "collateral_request": serialize_requests(list(submitted())),
    }
    for name, own in records.items():
        last = {change.key: change for change in Change.objects.filter(type__startswith=f"{name}.").order_by("pk")}
        copy = {key: _unclocked(as_event(change, User(role="viewer"))["data"]) for key, change in last.items()}
        assert copy == {record["id"]: _unclocked(record) for record in own}


def _unclocked(data):
    return {**data, "minutes_late": None} if data.get("timeliness") == "unpaid" else dict(data)
