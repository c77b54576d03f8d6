import io

import pypdf
import pytest

from charges.engine.stress.scenario import Scenario
from charges.stress import results
from charges.stress.drill import Drill
from charges.stress.pages.summary import moves_in_words, ratio_cell
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import WARN
from margin_admin.storage import files
from tests.charges.stress.case import latest, open_case
from tests.desk import text_of


@pytest.mark.slow
def test_from_the_heat_map_down_to_positions_and_on_to_the_drill(desk):
    browser = open_case(desk).browser(desk.viewer)
    start = f"/admin/stress/stresstest/{latest().pk}"
    page = text_of(browser.get(f"{start}/change/"))
    assert "RATES UP 90.1 77.6" in page.replace(" — ", " ")
    assert "RATES UP Own FIR $90,054,676.35 93.3%" in page
    assert "FIR $" in text_of(browser.get(f"{start}/losses/?scenario=RATES UP"))
    positions = browser.get(f"{start}/losses/?scenario=RATES UP&family=FIR&export=csv").content.decode().splitlines()
    drill = Drill.of(latest(), "RATES UP", ["FIR"])
    assert sum(float(row.split(",")[-1]) for row in positions[1:]) == pytest.approx(
        drill.waterfall.loss / 100, abs=0.05
    )

    assert f"The loss is ${drill.waterfall.loss / 100:,.2f}" in text_of(
        browser.get(f"{start}/drill/?scenario=RATES UP")
    )
    pdf = browser.get(f"{start}/drill/?scenario=RATES UP&families=FIR&families=ELM&multiple=2&export=pdf")
    said = " ".join(page.extract_text() for page in pypdf.PdfReader(io.BytesIO(pdf.content)).pages)
    assert "FIR, ELM in 2 × RATES UP" in " ".join(said.split())
    assert "Survivors, later rounds" in said
    assert "2 Yr +45 bps, 10 Yr +70 bps, repo +120 bps" in " ".join(said.split())
    assert "Select a valid choice" in text_of(browser.get(f"{start}/drill/?families=NOBODY"))
    assert browser.get(f"{start}/losses/?scenario=Nothing").status_code == 404


def test_a_member_sees_only_its_own_portfolios(desk):
    desk.open_book()
    page = text_of(desk.browser(desk.birch).get("/portal/stress/"))
    assert "BIRCH-S" in page
    assert "ALDER" not in page
    losses = desk.api(desk.birch).get(f"/api/v1/stress-losses/{latest().pk}/").json()
    assert {row["account"] for row in losses.pop("losses")} == {"BIRCH-S"}
    assert set(losses) == {"id", "run", "division", "as_of", "tested_at"}


def test_the_api_gives_a_test_in_full(desk):
    desk.open_book()
    api = desk.api(desk.viewer)
    (listed,) = api.get("/api/v1/stress-tests/?division=GSD&as_of=2026-03-02").json()["results"]
    test = api.get(f"/api/v1/stress-tests/{listed['id']}/").json()
    cover = next(row for row in test["covers"] if row["scenario"] == "Rates up")
    assert cover["ratio"] == pytest.approx(float(cover["deficiency"]) / float(cover["resources"]))
    scenario = next(row for row in test["scenarios"] if row["name"] == "Rates up")
    assert (scenario["kind"], scenario["moves"][0]) == ("hypothetical", {"factor": "10 Yr", "bps": 80, "percent": None})
    assert 0 < scenario["breaking_point"] < 2


def test_a_typed_scenario_counts_once_a_second_person_approves(desk):
    desk.open_book()
    browser = desk.browser(desk.analyst)
    form = {
        "name": "Twist",
        "reason": "A trial.",
        "moves-TOTAL_FORMS": 2,
        "moves-INITIAL_FORMS": 0,
        "moves-0-bps": "-20",
    }

    def post(**more):
        return text_of(browser.post("/admin/stress/scenarios/enter/", form | more, follow=True))

    assert "'7 Yrr' is not a factor" in post(**{"moves-0-factor": "7 Yrr"})
    assert "There is already a scenario Rates up" in post(**{"moves-0-factor": "7 Yr", "name": "rates up"})
    assert "is a historical scenario" in post(**{"moves-0-factor": "7 Yr", "name": "Lehman 2008"})
    post(**{"moves-0-factor": "7 Yr"})
    assert "Twist" not in text_of(browser.get("/admin/stress/scenarios/"))
    approvals.approve(desk.approver, Proposal.objects.get(status="pending"))
    desk.work()
    assert "Twist 7 Yr −20 bps A trial. GSD" in text_of(browser.get("/admin/stress/scenarios/"))
    assert "Twist" in {each.name for each in results.scenarios_of(latest())}
    assert "Twist 7 Yr" in text_of(browser.get("/admin/feeds/rows/?feed=scenarios"))


def test_a_hyphen_in_a_ticker_does_not_become_a_minus_sign():
    assert moves_in_words(Scenario.of("One name", {"2 Yr": -20}, {"BRK-B": -5})) == "2 Yr −20 bps, BRK-B −5%"


def test_the_monthly_review_falls_due_and_is_recorded(desk):
    desk.open_book()
    assert "Monthly review of the scenarios" not in text_of(desk.browser(desk.analyst).get("/admin/"))
    desk.at("2026-03-30 09:00")
    browser = desk.browser(desk.analyst)
    assert "Monthly review of the scenarios — By 2026-04-01" in text_of(browser.get("/admin/"))
    page = text_of(browser.post("/admin/stress/scenarios/review/", {"finding": "They stand."}, follow=True))
    assert "The next is due by 2026-04-29" in page
    assert "Monthly review of the scenarios" not in text_of(browser.get("/admin/"))


def test_the_list_of_tests_marks_a_ratio_over_its_warning_level_without_opening_a_file(desk, monkeypatch):
    browser = open_case(desk).browser(desk.viewer)
    test = latest()
    level = results.rules_of(test).warning_ratio
    with monkeypatch.context() as patch:
        patch.setattr(files, "get", lambda digest: pytest.fail("a file was opened"))
        patch.setattr(results, "read_manifest", lambda digest: pytest.fail("a manifest was read"))
        assert "93.3%" in text_of(browser.get("/admin/stress/stresstest/"))
        assert level < 0.933 and ratio_cell(test, 1, "resources").value.tone == WARN
    del test.ratios["warning"]
    assert results.warning_ratio(test) == level
