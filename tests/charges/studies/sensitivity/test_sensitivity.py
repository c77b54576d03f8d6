"""A holds 100m of POOL, which loses 50,000 a basis point. Yields seesaw by 2, so its VaR is 100,000 + 500,000."""

import pytest

from charges.runs.queueing import queue_run
from charges.studies.models import Study
from charges.studies.sensitivity import analysis, steps
from margin_admin.clock import AsOf
from margin_admin.errors import Forbidden
from margin_admin.governance.models import Alert
from margin_admin.jobs import cancelling
from margin_admin.pages.links import staff_url, url_of
from parameters.schedules.files import read_parameters
from tests.charges.engine.sample import FRI, MON, THU, TUE, Sample
from tests.desk import text_of

SPAN = {"first": MON, "last": TUE}


@pytest.fixture
def stored(desk, tmp_path):
    """Monday's close goes on to lose 550,000, and Tuesday's nothing."""
    book = Sample(tmp_path, "MBSD")
    book.curve([2, -2] * 140, last=TUE)
    for day, price in ((MON, 100), (TUE, 100), (THU, 99.45), (FRI, 100)):
        book.price("POOL", price, day)
    for day in (MON, TUE):
        book.hold("A", "POOL", 100e6, day)
    desk.deliver_book(book.write(), at="2026-03-09 10:00")
    desk.run()
    return desk


def test_each_move_gives_its_margin_and_coverage(stored):
    response = stored.browser(stored.analyst).post(staff_url("new_sensitivity"), {"division": "MBSD", **SPAN})
    study = Study.objects.get()
    assert response.url == url_of(study)
    before = stored.exported()
    stored.work()
    page = text_of(stored.browser(stored.viewer).get(url_of(study)))
    assert "In force — — $600,000.00 0.00% 0 100%" in page
    assert "Spread rates Down a quarter Every row of its table $475,000.00 −20.83% 1 50%" in page
    assert "Spread rates Up a quarter Every row of its table $725,000.00 20.83% 0 100%" in page
    assert "Coverage is 100.00%, and at worst 50.00%" in page
    assert "Look-back Halved 2,520 days → 1,260 days" in page and "Stress buffer" not in page
    assert stored.exported() == before and not Alert.objects.filter(key__startswith="sensitivity").exists()


def test_a_shorter_liquidation_period_is_tested_against_the_same_losses(stored):
    api = stored.api(stored.analyst)
    asked = api.post("/api/v1/studies/", {"sensitivity": "MBSD", **SPAN}).json()
    stored.work()
    (table,) = api.get(f"/api/v1/studies/{asked['id']}/").json()["results"]
    shorter = next(row for row in table["rows"] if row["Move"] == "Down a day")
    assert (shorter["Mean requirement"], shorter["Deficiencies"]) == ("500000.00", 1)  # two days' moves cancel


def test_it_starts_by_itself_once_a_month_and_tells_the_staff(stored):
    stored.at("2026-04-07 10:00")
    stored.tick()
    assert not Study.objects.exists()
    stored.wait(24 * 60)
    stored.wait(24 * 60)
    study = Study.objects.get()
    assert (study.division, study.status, str(study.last)) == ("MBSD", "finished", TUE)
    assert (
        Alert.objects.get(url=url_of(study)).message
        == "MBSD's sensitivity analysis for March 2026 is ready for review."
    )
    browser = stored.browser(stored.viewer)
    assert "Margin moves most with" in text_of(browser.get(staff_url("parameter_report", month="2026-03")))
    assert stored.api(stored.viewer).get("/api/v1/studies/").json()["results"][0]["requested_by"] == "(scheduler)"


def test_the_monthly_one_waits_for_cycles_that_are_queued(stored):
    stored.at("2026-04-08 10:00")
    stored.deliver(positions=f"as_of,account,security,quantity,contract_price\n{THU},A,POOL,100000000,100")
    queue_run(stored.analyst, "MBSD", AsOf.parse(THU), "cycle")
    stored.tick()
    stored.tick()
    assert str(Study.objects.get().last) == THU


def test_a_monthly_one_that_fails_is_an_alert_and_is_not_repeated(stored, monkeypatch):
    monkeypatch.setattr(analysis, "_measured", None)
    stored.at("2026-04-08 10:00")
    stored.tick()
    stored.wait(60)
    assert Study.objects.get().status == "failed"
    assert Alert.objects.get(key__startswith="sensitivity").level == "failure"


def test_a_cancelled_one_stays_cancelled(stored):
    study = analysis.analyse(stored.analyst, "MBSD", MON, TUE)
    cancelling.cancel(stored.analyst, study)
    stored.work()
    study.refresh_from_db()
    assert (study.status, study.evidence) == ("cancelled", [])
    with pytest.raises(Forbidden):
        analysis.analyse(stored.viewer, "MBSD", MON, TUE)


def in_2027(division):
    return read_parameters(b"", "", 2027).on(division, Sample.days(Sample(None, division), 1)[0])


def test_a_move_that_the_filing_forbids_says_so():
    refused = {(move.parameter, move.step): move.refused for move in steps.moves(in_2027("NSCC"))}
    assert "at least 253 days (SR-NSCC-2026-008)" in refused["Look-back", "Halved"]
    assert refused["Look-back", "Doubled"] == ""


@pytest.mark.parametrize("division", ["GSD", "MBSD", "NSCC"])
def test_every_figure_of_the_var_and_buffer_schedules_is_moved_both_ways(division):
    parameters = in_2027(division)
    moved = [(move.schedule, field) for move in steps.moves(parameters) for field in move.values]
    for key in ("var", "stress_buffer"):
        for field, value in steps.schedules_in(parameters)[key]:
            assert isinstance(value, str | bool) or moved.count((key, field)) == 2, field
