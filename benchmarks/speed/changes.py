"""What writing events adds to storing a large check, and what years of them add to reading a page."""

import datetime as dt
import gc
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import polars as pl
import time_machine
from django.db import connection, transaction
from django.db.models import Avg
from django.db.models.functions import Length

from benchmarks.speed import books
from benchmarks.speed.measuring import report
from benchmarks.speed.store import deliver_frames, work_off
from charges.calls.models import Call
from charges.desk.deliveries.intake import deliver
from charges.desk.running.commit import commit
from charges.desk.running.compute import Computed, compute
from charges.feeds.sources import Source
from charges.runs.models import Run
from charges.runs.queueing import queue_run
from margin_admin.changes import reading
from margin_admin.changes.models import Change
from margin_admin.clock import AsOf, in_new_york
from margin_admin.governance.audit import locked
from margin_admin.governance.database import lock
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.storage import bulk

_CALL_EACH_PORTFOLIO = b'[gsd.intraday_mtm]\nunit = "portfolio"'  # by account, the book has only 240 to call
_ROUNDS = 12
_MANY = 1_000_000


def _cpu() -> float:
    """The processor seconds of this process and, on PostgreSQL, of its server, which must be on this machine."""
    if connection.vendor != "postgresql":
        return time.process_time()
    server = Path(f"/proc/{connection.connection.info.backend_pid}/schedstat")
    return time.process_time() + int(server.read_text().split()[0]) / 1e9


def _cpu_seconds(step: Callable[[], object]) -> float:
    gc.collect()  # or a full collection falls in one side or the other by chance
    start = _cpu()
    step()
    return _cpu() - start


def _store(run: Run, computed: Computed) -> None:
    with locked():
        commit(run, computed, is_overtaken=False)
    if connection.vendor == "postgresql":
        connection.check_constraints()  # as a commit would. SQLite checks foreign keys as it goes


def _stored_and_undone(run: Run, computed: Computed) -> float:
    with transaction.atomic():  # outside the lock, so that the events are written
        took = _cpu_seconds(partial(_store, run, computed))
        transaction.set_rollback(True)
    return took


def _without_events(run: Run, computed: Computed) -> float:
    with patch.object(lock, "last_step", lambda kind: None):  # as in an upgrade
        return _stored_and_undone(run, computed)


def _measure_writing(run: Run) -> None:
    computed = compute(run, lambda: None)
    rounds = []
    for number in range(_ROUNDS + 1):
        sides = [_without_events, _stored_and_undone]
        # They take turns to go first, since each leaves dead rows for the next.
        took = {side: side(run, computed) for side in (sides if number % 2 else reversed(sides))}
        rounds.append([took[side] for side in sides])
    without, with_events = (statistics.median(each) for each in zip(*rounds[1:], strict=True))
    before = Change.objects.count()
    _store(run, computed)
    counts = f"{Call.objects.filter(run=run).count():,} calls and {Change.objects.count() - before:,} events"
    detail = f"{with_events:.3f} s against {without:.3f} s of CPU, with {counts}"
    added = statistics.median(100 * (after / before - 1) for before, after in rounds[1:])
    report(f"Events add to storing a check, on {connection.vendor}", added, "%", detail, at_most=10)
    size = Change.objects.filter(type="call.raised").aggregate(size=Avg(Length("state")))["size"]
    report("… and a call's event holds", size, " bytes")


def _read(user: User, cursor: int, types: list[str] | None) -> None:
    for change in reading.page_after(cursor, user, 100, types).changes:
        reading.as_event(change, user)


def _page_times() -> list[float]:
    """Of the staff's last full page, and of the slowest kind: a page that finds nothing, from the oldest event on."""
    staff = User(role="viewer")
    reads = [
        partial(_read, staff, reading.latest_cursor(staff) - 100, None),
        partial(_read, User(role="member", member="NOBODY"), 0, ["call.disputed"]),
    ]
    return [statistics.median(_cpu_seconds(read) for _ in range(_ROUNDS)) for read in reads]


def _add_copies(count: int) -> None:
    change = Change.objects.filter(type="call.raised")[0]
    at = str(connection.ops.adapt_datetimefield_value(change.at))
    rows = pl.DataFrame({"key": range(25_000)}).with_columns(
        at=pl.lit(at), type=pl.lit(change.type), audience=pl.lit(change.audience), state=pl.lit(change.state)
    )
    for _ in range(count // rows.height):
        with locked():
            bulk.insert_frame(Change, rows)
    connection.cursor().execute(f"ANALYZE {Change._meta.db_table}")


def _measure_reading() -> None:
    _add_copies(25_000)
    few = _page_times()
    _add_copies(_MANY)
    for what, before, after in zip(("100 events", "no events"), few, _page_times(), strict=True):
        detail = f"{before * 1000:.1f} ms before {_MANY:,} more were stored"
        report(f"A page that finds {what}, on {connection.vendor}", after * 1000, " ms", detail)


def measure() -> None:
    book = books.Gsd()
    morning = AsOf(books.DAY + dt.timedelta(days=1), dt.time(9, 15))
    accounts = book.portfolios.select("account").unique(maintain_order=True)
    with time_machine.travel(in_new_york(books.DAY, dt.time(18))) as clock:
        deliver(COMMAND_LINE, [Source("parameters.toml", _CALL_EACH_PORTFOLIO)])
        deliver_frames(book.reference())
        deliver_frames(book.close() | {"deposits": accounts.with_columns(as_of=pl.lit(str(books.DAY)), amount=1e9)})
        queue_run(COMMAND_LINE, "GSD", AsOf(books.DAY), "cycle")
        work_off("run")
        clock.move_to(morning.instant)
        deliver_frames({"prices": book.prices(str(morning), -0.02)})
        _measure_writing(queue_run(COMMAND_LINE, "GSD", morning, "check"))
        _measure_reading()
