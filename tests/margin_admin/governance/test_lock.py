"""Slow work is done outside the one lock, and is done again if it has been overtaken."""

import pytest
from botocore.exceptions import ClientError
from django.db import connection
from django.test.utils import CaptureQueriesContext

from charges.desk.deliveries import intake, storing
from charges.desk.running import job
from charges.feeds.sources import Source
from charges.feeds.store import changes
from charges.feeds.store.book import current_book
from charges.runs import queueing, replay
from charges.runs.models import Run, current
from margin_admin.clock import AsOf
from margin_admin.governance import approvals
from margin_admin.governance.database import lock, triggers
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs.mail import sending
from margin_admin.storage import files
from tests.desk import QuickStorage
from tests.margin_admin.api.world import add_a_day

QUARTER_PAST = AsOf.parse("2026-03-03 09:15")


def price(as_of, value, security="NOTE"):
    return f"as_of,security,price\n{as_of},{security},{value}"


def test_nothing_is_parsed_computed_or_mailed_under_it(desk, monkeypatch):
    seen = set()

    def watch(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: seen.add((name, lock.is_held_here())) or real(*a, **k))

    watch(changes, "check")
    watch(replay, "compute")
    watch(sending.smtp, "send")
    add_a_day(desk, 0)
    edit = intake.submit(desk.analyst, [Source("prices.csv", price("2026-03-03 09:30", 97.9).encode())], "A slip.")
    approvals.approve(desk.approver, edit.proposal)
    desk.work()
    assert seen == {("check", False), ("compute", False), ("send", False)}


def meanwhile(monkeypatch, owner, name, steps):
    """Each of the next calls of that function is followed by one of these steps."""
    real, inside = getattr(owner, name), []

    def overtaken(*arguments):
        result = real(*arguments)
        if steps and not inside:
            inside.append(True)
            steps.pop(0)()
            inside.clear()
        return result

    monkeypatch.setattr(owner, name, overtaken)


@pytest.mark.parametrize(("other", "readings"), [("2026-03-03 09:15", 2), ("2026-03-03 09:10", 1)])
def test_a_delivery_is_examined_again_only_if_rows_of_its_own_time_came_meanwhile(called, monkeypatch, other, readings):
    examined = []
    steps = [lambda: examined.append(called.deliver(prices=price(other, 99))), lambda: examined.append(None)]
    meanwhile(monkeypatch, storing.ReadyToStore, "of", steps)
    called.deliver(prices=price("2026-03-03 09:15", 98) + "\n2026-03-03 09:15,BOND,100.1")  # NOTE's was no news
    found = current_book().between("prices", QUARTER_PAST, QUARTER_PAST)
    assert dict(found.select("security", "price").rows()) == {"NOTE": 98, "BOND": 100.1} and len(examined) == readings


def test_a_run_ends_under_a_stream_of_corrections_and_the_last_one_stands(called, monkeypatch):
    called.deliver(prices=price("2026-03-03 09:16", 98))
    stream = [lambda n=n: called.deliver(prices=price("2026-03-03 09:16", 97.9 - n / 10)) for n in range(10)]
    meanwhile(monkeypatch, job, "compute", stream)
    first = queueing.queue_run(COMMAND_LINE, "GSD", AsOf.parse("2026-03-03 09:16"), "check")
    called.work()
    assert Run.objects.get(pk=first.pk).has_results and not stream
    assert current().first().totals["mtm_exposure"] == (1_000_000 + 30_000) * 100  # at 97, less what 09:15 charged
    assert not current().exclude(rerun_because="")


def test_a_write_that_cannot_wait_is_told_to_try_again_and_reads_go_on(called, settings, monkeypatch):
    api, browser = called.api(called.analyst), called.browser(called.analyst)
    settings.WAITING_WRITES = 0
    monkeypatch.setattr(lock, "_PATIENCE", 0)
    refused = api.post(f"/api/v1/calls/{called.call.pk}/release/")
    assert (refused.status_code, refused["Retry-After"]) == (503, "5") and called.call.status == "review"
    assert api.get("/api/v1/calls/").status_code == browser.get("/admin/").status_code == 200


def test_guards_are_laid_again_only_if_one_is_missing(db):
    with CaptureQueriesContext(connection) as queries:
        triggers.install()
    assert all(each["sql"].lstrip().startswith("SELECT") and "FOR UPDATE" not in each["sql"] for each in queries)
    triggers.remove()
    assert triggers.fault()
    triggers.install()
    assert not triggers.fault()


def test_a_file_is_stored_in_a_bucket_that_may_not_be_listed(desk, monkeypatch):
    def forbidden(storage, name):
        raise ClientError({"ResponseMetadata": {"HTTPStatusCode": 403}}, "HeadObject")

    monkeypatch.setattr(QuickStorage, "exists", forbidden)
    assert files.get(files.put(b"A sample.")) == b"A sample."
