"""A stored run is computed again as it first was, whatever a later release or library knows."""

import datetime as dt
from dataclasses import replace

import pytest

from charges.engine import catalogue, errata
from charges.engine.addons import holiday
from charges.runs import queueing
from charges.runs.models import Run, current
from charges.runs.store.manifest import read_manifest
from margin_admin.errors import Refusal
from margin_admin.pages.links import url_of
from parameters.calendars import business_days
from parameters.schedules.rules.intraday import IntradayMtm
from tests.books import calculate, write_book
from tests.desk import REFERENCE, cycle, text_of


@pytest.fixture
def newer_library(monkeypatch):
    """Makes 4 March a holiday, so that the close of the 2nd has a Holiday Charge."""

    def install():
        day, listed = dt.date(2026, 3, 4), business_days._published
        closure = {day: business_days.SpecialDay(day, "A new closure", True)}
        monkeypatch.setattr(business_days, "_published", lambda market, year: listed(market, year) | closure)

    return install


def test_a_closure_that_a_newer_library_adds_changes_no_stored_run(called, verdict, newer_library):
    newer_library()
    assert verdict()[0] == 0


def test_a_run_under_a_newer_library_says_so_and_verifies_under_the_older(desk, verdict, newer_library, monkeypatch):
    first = desk.open_book()
    older_library = business_days._published
    newer_library()
    queueing.rerun(desk.analyst, first)
    desk.work()
    monkeypatch.setattr(business_days, "_published", older_library)
    again = current().get()
    assert again.totals["holiday"] > 0 and "2026-03-04 is now closed" in again.warnings[0]
    assert verdict()[0] == 0


def test_a_run_from_before_an_erratum_verifies_and_says_that_it_predates_it(desk, verdict, monkeypatch):
    first = desk.open_book()

    def corrected(sheet):
        figures = holiday.compute(sheet)
        return replace(figures, amounts={"holiday": figures.amounts["holiday"] + ("cent" in sheet.inputs.errata)})

    charges = [
        replace(each, compute=corrected) if each is holiday.CHARGE else each for each in catalogue._CHARGES["cycle"]
    ]
    monkeypatch.setitem(catalogue._CHARGES, "cycle", charges)
    monkeypatch.setattr(errata, "ERRATA", [*errata.ERRATA, errata.Erratum("cent", ("GSD",), "A cent was lost.")])
    assert desk.run() == []
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03"))
    (later,) = desk.run()
    assert (first.totals["holiday"], later.totals["holiday"]) == (0, 3)
    code, said = verdict()
    assert (
        code == 0 and "1 of these runs predate a correction, and were recomputed without it: A cent was lost." in said
    )
    for run, predates in ((first, ["A cent was lost."]), (later, [])):
        assert ("A cent was lost." in text_of(desk.browser(desk.viewer).get(url_of(run)))) == bool(predates)
        assert desk.api(desk.viewer).get(f"/api/v1/runs/{run.pk}/").json()["predates"] == predates


def test_a_manifest_that_lacks_a_schedule_has_its_opening_values(desk):
    manifest = read_manifest(desk.open_book().manifest)
    older = replace(manifest, parameters=[each for each in manifest.parameters if each["schedule"] != "holiday"])
    assert older.same_inputs(manifest)


def test_a_division_has_checks_only_from_the_date_that_its_parameters_say(desk, monkeypatch, tmp_path):
    monkeypatch.setattr(IntradayMtm, "brings_checks", property(lambda schedule: schedule.method != "none"))
    parameters = """
        [[gsd.intraday_mtm]]
        method = "none"
        [[gsd.intraday_mtm]]
        effective = 2026-03-04
        method = "parameter_breaks"
    """
    prices = "as_of,security,price\n2026-03-03 09:00,NOTE,99\n2026-03-04 09:00,NOTE,98"
    book = write_book(tmp_path / "book", parameters, **REFERENCE | cycle("2026-03-02"), prices_later=prices)
    assert [str(outcome.as_of) for outcome in calculate(book).outcomes] == ["2026-03-02", "2026-03-04 09:00"]
    desk.open_book(parameters=parameters)
    desk.at("2026-03-03 09:01")
    desk.tick()
    with pytest.raises(Refusal, match="GSD has no checks on 2026-03-03"):
        queueing.start(desk.analyst, "GSD")
    desk.at("2026-03-04 09:01")
    desk.deliver(prices=prices)
    desk.tick()
    desk.run()
    assert [str(run.as_of) for run in Run.objects.filter(kind="check")] == ["2026-03-04 09:00"]
