import datetime as dt
import re

import numpy as np
import polars as pl
import pytest

from charges.desk.deliveries.intake import deliver
from charges.engine.var.equity import fat_tail_factor
from charges.feeds.sources import Hints, sources_at
from charges.studies.calibrations import fat_tails
from charges.studies.models import Study
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.pages.links import staff_url, url_of
from parameters.models import ScheduleVersion
from tests.books import CASES, shared
from tests.desk import text_of

UNMOVED = [{"as_of": "2026-03-05", "security": f"S{n:02}", "price": 100} for n in range(1, 10)]


def calibrated(desk, key, division, **form):
    form |= {"division": division, "first": "2000-01-01", "last": "2026-12-31"}
    desk.browser(desk.analyst).post(staff_url("calibrate", key), form)
    desk.work()
    assert not ScheduleVersion.objects.exclude(origin__in=["opening", "imported"])
    return Study.objects.first()


def deliver_real(desk, name):
    desk.at("2026-12-31 18:00")
    deliver(COMMAND_LINE, sources_at([shared(f"data/{name}")], Hints())[0])


def dates(count):
    return [dt.date(2024, 1, 1) + dt.timedelta(days=n) for n in range(count)]


def test_repo_rates_are_percentiles_of_three_day_moves(desk):
    """A rate that steps up 30 bps and, later, down 12, every 50 days."""
    rates = [4 + 0.18 * (n // 50) + 0.30 * (n % 50 >= 10) - 0.12 * (n % 50 >= 30) for n in range(500)]
    desk.deliver(
        repo_rates=[{"date": day, "rate": round(rate, 2)} for day, rate in zip(dates(500), rates, strict=True)]
    )
    study = calibrated(desk, "repo", "GSD", percentile=99, spread_percentile=90)
    buckets = study.proposal.payload["values"]["buckets"]
    assert [(b["long_bps"], b["short_bps"], b["spread_bps"]) for b in (buckets[0], buckets[-1])] == [
        (30, 12, 12),
        (75, 85, 10),
    ]
    assert (study.proposal.status, study.proposal.proposer) == ("draft", desk.analyst)
    assert re.search(r"29 days Long 93.96% 100(.00)?% Yes", text_of(desk.browser(desk.viewer).get(url_of(study))))
    assert "Generic: long 30" in text_of(desk.browser(desk.viewer).get(url_of(study.proposal)))


def test_the_repo_calibration_on_real_sofr(desk):
    deliver_real(desk, "nyfed-sofr.csv")
    study = calibrated(desk, "repo", "GSD", percentile=99, spread_percentile=50)
    sofr = (
        pl.read_csv(shared("data/nyfed-sofr.csv"), columns=["Date", "Rate (%)"])
        .drop_nulls("Date")["Rate (%)"]
        .reverse()
        .to_numpy()
    )
    rises = np.sort((sofr[3:] - sofr[:-3]) * 100)
    assert study.proposal.payload["values"]["buckets"][0]["long_bps"] == round(
        rises[int(np.ceil(0.99 * len(rises))) - 1]
    )
    assert all(row[-1] for row in study.evidence[1]["rows"])


def test_the_fit_finds_known_degrees_of_freedom():
    assert fat_tails.fit(np.random.default_rng(1).standard_t(5, 20_000) / 100) == pytest.approx(5, abs=0.3)


def test_the_fat_tail_fit_and_the_floor_on_real_spy(desk):
    deliver_real(desk, "etf-closes-2006-2026.csv")
    study = calibrated(desk, "fat_tail", "NSCC", index="spy")
    assert not study.proposal and "no degrees of freedom give" in study.message
    assert re.search(r"Based on data from \S+ to \S+ \([\d.]+ years\)", study.message)
    study = calibrated(desk, "floor", "NSCC", index="SPY", percentile=0)
    year, _, calmest = min(study.evidence[0]["rows"], key=lambda row: row[2])
    assert year == "2017" and 0 <= study.proposal.payload["values"]["floor_directional"] - calmest < 1e-4


@pytest.mark.parametrize(
    ("key", "form", "words"),
    [("fat_tail", {"index": "SPY"}, "needs 12 months"), ("fat_tail", {}, "12 months of stored closes")],
)
def test_too_little_history_fails_and_says_so(desk, key, form, words):
    study = calibrated(desk, key, "NSCC", **form)
    assert study.status == "failed" and words in study.message and not study.proposal


@pytest.mark.slow
def test_candidates_stand_side_by_side_and_the_one_that_removes_a_deficiency_is_drafted(desk):
    desk.deliver_book(CASES / "gap-risk")
    fall = [{"as_of": "2026-03-05", "security": f"S{n:02}", "price": 93.5} for n in range(1, 10)]
    desk.deliver(prices=fall)
    desk.run()
    study = calibrated(desk, "gap_risk", "NSCC", candidates="30, 25")
    assert [(row[0], row[3]) for row in study.evidence[0]["rows"]] == [("In force", 1), ("25%", 0), ("30%", 1)]
    assert study.evidence[0]["rows"][1][2] > 0 and study.proposal.payload["values"]["concentration_threshold"] == 0.25


def test_with_no_known_loss_no_candidate_is_drafted(desk):
    desk.deliver_book(CASES / "mla")
    desk.run()
    study = calibrated(desk, "mla", "GSD", candidates="0.2 0.6")
    _, low, high = study.evidence[0]["rows"]
    assert low[1] > high[1]
    assert study.proposal is None and "the candidates are not tested" in study.message


@pytest.mark.slow
def test_gap_risk_haircuts_keep_their_proportion_and_the_least_that_covers_is_drafted(desk):
    desk.deliver_book(CASES / "gap-risk")
    desk.deliver(prices=UNMOVED)
    desk.run()
    study = calibrated(desk, "gap_haircuts", "NSCC", candidates="5, 20")
    in_force, low, high = study.evidence[0]["rows"]
    assert (low[0], high[0]) == ("5%", "20%") and low[1] < in_force[1] < high[1]
    values = study.proposal.payload["values"]
    assert (values["first_haircut"], values["second_haircut"]) == (0.05, 0.025)


@pytest.mark.slow
def test_the_balanced_floor_is_drafted_from_its_candidates(desk):
    desk.deliver_book(CASES / "gap-risk")
    desk.deliver(prices=UNMOVED)
    desk.run()
    study = calibrated(desk, "balanced_floor", "NSCC", candidates="1, 5")
    assert [row[0] for row in study.evidence[0]["rows"]] == ["In force", "1%", "5%"]
    assert study.proposal.payload["values"]["floor_balanced"] == 0.01


@pytest.mark.parametrize(("fitted", "needed"), [(2.1, 1.1), (2.5, 1.13), (30, 1.1), (5, 1.0)])
def test_a_drafted_fat_tail_covers_what_the_returns_need(fitted, needed):
    """A very heavy fitted tail has a factor under 1, so the fit alone would lower margin."""
    drafted = fat_tails._enough(fitted, needed, 0.99)
    (factor,) = fat_tail_factor(np.array([drafted]), 0.99)
    assert factor >= needed
    assert (drafted == fitted) == (fat_tail_factor(np.array([fitted]), 0.99)[0] >= needed)


def test_no_fat_tail_is_drafted_when_none_covers():
    assert fat_tails._enough(3.0, 1.2, 0.99) is None
