"""A study that is split by days gives what it gives in one piece."""

import datetime as dt

import pytest
from polars.testing import assert_frame_equal

from charges.engine.replays import groundwork
from charges.studies import services
from charges.studies.impact import stages
from charges.studies.models import Study
from margin_admin.jobs import cancelling, leases, worker
from margin_admin.jobs.models import Job
from margin_admin.storage import files
from tests.books import write_book
from tests.charges.engine.awkward import awkward_book, awkward_waivers
from tests.charges.engine.test_second_route import AS_ONE, WIDER
from tests.desk import cycle
from tests.parameters.forms import day
from tests.parameters.waivers import store_waivers

SPAN = day("2024-01-01"), day("2026-12-31")


def sides(desk, monkeypatch, rule, days_a_piece, span=SPAN):
    monkeypatch.setattr(stages, "_DAYS_A_PIECE", days_a_piece)
    study = services.study_former_rule(desk.analyst, rule, *span)
    while ready := leases.claimable(leases.unfinished()):
        worker.work(ready[-1].pk)  # the last days first
    study.refresh_from_db()
    assert (study.status, study.message, study.done) == ("finished", "", study.steps)
    tables = {
        (side, name): files.get_frame(digest) for side, own in study.sides.items() for name, digest in own.items()
    }
    return study, tables


def assert_alike(desk, monkeypatch, rule, span=SPAN):
    whole, expected = sides(desk, monkeypatch, rule, 1000, span)
    split, found = sides(desk, monkeypatch, rule, 1, span)
    assert not whole.pieces and "groundwork 1" in split.pieces
    assert found.keys() == expected.keys()
    for key in expected:
        assert_frame_equal(found[key], expected[key])
    return expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("division", "more", "rule"),
    [("GSD", "", "higher_of"), ("GSD", AS_ONE, "intraday_mtm"), ("NSCC", WIDER, "volatility")],
    ids=["GSD", "GSD by account", "NSCC"],
)
def test_on_an_awkward_book(desk, tmp_path, monkeypatch, division, more, rule):
    feeds = awkward_book(1, [division])
    desk.deliver_book(write_book(tmp_path / "book", **feeds | {"parameters": feeds["parameters"] + more}))
    store_waivers(awkward_waivers(1, division, feeds))
    runs = desk.run()
    tables = assert_alike(desk, monkeypatch, rule, (runs[0].date + dt.timedelta(days=1), SPAN[1]))
    assert tables["after", "observations"].height and tables["after", "intraday"].height
    assert tables["after", "figures"]["waived"].sum() < 0


@pytest.fixture
def three_days(desk):
    desk.open_book()
    for date, price in (("2026-03-03", 99), ("2026-03-04", 97)):
        desk.at(f"{date} 18:00")
        desk.deliver(**cycle(date, price))
    desk.run()
    return desk


def test_a_cycle_that_cannot_be_split_is_computed_whole(three_days, monkeypatch):
    monkeypatch.setattr(groundwork, "can_be_split", lambda inputs: inputs.day.day != 3)
    assert assert_alike(three_days, monkeypatch, "mla")["after", "figures"].height == 9


def test_its_progress_shows_and_it_can_be_cancelled(three_days, monkeypatch):
    monkeypatch.setattr(stages, "_DAYS_A_PIECE", 1)
    study = services.study_former_rule(three_days.analyst, "mla", *SPAN)
    jobs = Job.objects.filter(kind__startswith="study")
    assert len(leases.claimable(jobs)) == 3  # so three workers can start at once
    worker.work(jobs.first().pk)
    assert (Study.objects.get().done, study.steps) == (2, 6)
    cancelling.cancel(three_days.analyst, study)
    three_days.work()
    assert (Study.objects.get().status, jobs.count()) == ("cancelled", 3)
