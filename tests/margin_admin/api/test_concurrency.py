import threading
from functools import partial

import pytest
from django.db import transaction

from charges.calls.models import Payment
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE
from tests.races import at_once


def test_the_feed_resumes_from_its_cursor(called):
    api = called.api(called.viewer)
    first = api.get("/api/v1/events/?action=run.&page_size=1").json()
    rest = api.get("/api/v1/events/", {"action": "run.", "cursor": first["cursor"]}).json()
    expected = AuditEvent.objects.filter(action__startswith="run.").order_by("sequence")
    assert [each["sequence"] for each in first["results"] + rest["results"]] == [each.pk for each in expected]
    assert api.get("/api/v1/events/", {"cursor": 10**6}).status_code == 409


@pytest.mark.postgresql
def test_the_feed_misses_nothing_while_others_commit_and_roll_back(transactional_db, desk):
    api, seen, finished = desk.api(desk.viewer), [], []

    def write():
        try:
            for turn in range(30):
                with audit.locked():
                    audit.record(COMMAND_LINE, "sample.written", desk.viewer)
                    threading.Event().wait(0.002)  # so that the reader looks between a write and its commit
                    transaction.set_rollback(turn % 3 == 0)
        finally:
            finished.append(True)

    def read():
        cursor, more = 0, True
        while more:
            writing = len(finished) < 4
            page = api.get("/api/v1/events/", {"cursor": cursor, "page_size": 7}).json()
            seen.extend(each["sequence"] for each in page["results"])
            cursor, more = page["cursor"], writing or page["results"]

    at_once(read, *[write] * 4)
    assert seen == sorted(AuditEvent.objects.values_list("sequence", flat=True))
    assert AuditEvent.objects.filter(action="sample.written").count() == 80


@pytest.mark.postgresql
@pytest.mark.parametrize("headers", [{"Idempotency-Key": "twin"}, {}])
def test_one_payment_sent_four_times_together_pays_once(transactional_db, called, headers):
    address, answers = f"/api/v1/calls/{called.call.pk}/pay/", []

    def pay(api):
        answers.append(api.post(address, {"amount": "100.00", "reference": "wire"}, headers=headers))

    at_once(*(partial(pay, called.api(called.feed)) for _ in range(4)))
    assert [each.status_code for each in answers] == [200] * 4
    assert Payment.objects.count() == len({each.json()["paid"] for each in answers}) == 1
