from decimal import Decimal

import pytest

from charges.calls.models import Call
from charges.calls.relief import waivers
from charges.runs.models import Run
from charges.studies import services
from charges.studies.impact.former_rules import FORMER_RULES
from charges.studies.models import Study
from margin_admin.cli import main
from margin_admin.errors import Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.jobs import worker
from margin_admin.jobs.models import Job
from margin_admin.pages.blocks import Table
from margin_admin.pages.links import staff_url, url_of
from margin_admin.tables.formats.grid import open_grids
from tests.books import CASES, write_book
from tests.desk import REFERENCE, cycle, text_of
from tests.parameters.forms import day, propose

SPAN = day("2025-01-01"), day("2026-12-31")


def tables(study, member="", year=0):
    """By title, and then by each row's first cell."""
    study.refresh_from_db()
    found = (block for block in services.results(study, member, year) if isinstance(block, Table))
    return {table.title: {row[0]: list(row[1:]) for row in table.rows} for table in found}


def studied(desk, key):
    study = services.study_former_rule(desk.analyst, key, *SPAN)
    desk.work()
    return study


def workbook(path):
    return {grid.sheet: grid.cells.drop("_row").rows() for grid in open_grids(path.read_bytes(), "study.xlsx")}


@pytest.mark.parametrize("case", ["higher-of", "intraday-mtm"])
def test_a_proposal_that_changes_nothing_shows_zero_everywhere(tmp_path, case):
    (tmp_path / "same.toml").write_text("[gsd.mla]\nproportion = 1.0")
    assert main(["study", str(CASES / case), "--proposal", str(tmp_path / "same.toml"), "--out", str(tmp_path)]) == 0
    sheets = workbook(tmp_path / "study.xlsx")
    for title in ("Requirement", "By component", "By member"):
        header, *rows = sheets[f"GSD {title}"]
        changes = slice(3, -1 if header[-1] == "Role" else None)
        assert rows and all(row[1] == row[2] and set(row[changes]) <= {"0", None} for row in rows), header
    assert {(row[1], row[2], row[4]) for row in sheets["GSD Portfolios that move"][1:]} == {("0", "0", "0")}
    for title in ("Backtest", "Intraday charges", "Days under “higher of”"):
        assert sheets[f"GSD {title}"][1][1:] == sheets[f"GSD {title}"][2][1:]


def test_after_equals_calculate_under_those_parameters(tmp_path):
    (proposal := tmp_path / "former.toml").write_text('[gsd.higher_of]\nmethod = "always"')
    book = str(CASES / "higher-of")
    main(["study", book, "--proposal", str(proposal), "--out", str(tmp_path)])
    main(["calculate", book, "--edition", "2026", "--parameters", str(proposal), "--out", str(tmp_path / "calculated")])
    before, after, calculated = (
        (tmp_path / name / "charges.csv").read_text() for name in ("before", "after", "calculated")
    )
    assert after == calculated != before


@pytest.mark.slow
def test_the_statistics_of_the_repo_filing_by_hand_and_no_live_result_changes(desk):
    desk.deliver_book(CASES / "repo-interest")
    desk.run()
    live = desk.exported(), Run.objects.count(), Call.objects.count()
    found = tables(studied(desk, "repo"))
    # Net, the three accounts pay 400 + 450 + 3,800; on the day when the rates are swapped, 450 + 400 + 3,850.
    before, after = [4650, 4650, 4650, 4700, 4650], [4950, 4650, 4950, 4700, 5200]
    assert found["By component"]["Repo interest volatility"][:4] == [sum(before) / 5, sum(after) / 5, 230, 550]
    assert found["Portfolios that move"]["Repo interest volatility"] == [2, 1, 0, 0, "part"]
    assert (desk.exported(), Run.objects.count(), Call.objects.count()) == live


@pytest.mark.slow
def test_days_under_higher_of_year_by_year_and_a_members_own_part(desk, mailoutbox):
    desk.deliver_book(CASES / "higher-of")
    desk.run()
    study = studied(desk, "higher_of")
    assert tables(study)["Days under “higher of”"] == {"Before": [3, 15, 5], "After": [3, 8, 3]}
    assert tables(study, "BIRCH")["Days under “higher of”"] == {"Before": [1, 5, 5], "After": [1, 3, 3]}
    assert tables(study, year=2026)["By member"] == {}
    desk.deliver(members="member,name,kind,email\nBIRCH,Sample Dealer Birch,direct,margin@birch.example")
    desk.browser(desk.analyst).post(url_of(study, "send_part"), {"member": "birch"})
    desk.work()
    sent = str([grid.cells.rows() for grid in open_grids(mailoutbox[-1].attachments[0][1], "part.xlsx")])
    assert "BIRCH-S / X" in sent and "ALDER" not in sent


def test_a_part_that_cannot_reach_its_member_is_not_said_to_be_sent(desk, settings):
    desk.open_book()
    desk.deliver(members="member,name,kind,email\nBIRCH,Sample Dealer Birch,direct,")
    url = url_of(studied(desk, "mla"), "send_part")
    browser = desk.browser(desk.analyst)
    assert "has no email address" in text_of(browser.post(url, {"member": "birch"}))
    settings.EMAIL_BACKEND = "django.core.mail.backends.filebased.EmailBackend"
    assert "no mail server is set up" in text_of(browser.post(url, {"member": "alder"}))


def test_a_member_with_no_part_is_told_so_and_a_year_is_named(desk):
    desk.open_book()
    study = studied(desk, "mla")
    browser = desk.browser(desk.analyst)
    mistyped = text_of(browser.get(url_of(study, member="ALDRE")))
    assert (
        "ALDRE has no part in this study: it had no requirement at GSD." in mistyped and "Mean change" not in mistyped
    )
    its_year = text_of(browser.get(url_of(study, member="alder", year=2026)))
    assert "ALDER, 2026" in its_year and "Over 1 cycle." in its_year
    assert list(tables(study, year=2026)["Requirement"]) == ["2026"]
    assert not services.member_has_part(study, "ALDER", 2025)
    Study.objects.update(last=day("2027-01-04"))  # as when its only run of that year is a check
    assert "This study has no cycle in 2027." in text_of(browser.get(url_of(study, year=2027)))


def test_the_command_says_where_a_member_has_no_part(tmp_path, capsys):
    feeds = REFERENCE | cycle("2026-03-02")
    feeds["members"] += "\nCEDAR,Sample Dealer Cedar,direct,,"
    feeds["accounts"] += "\nCEDAR-N,CEDAR,NSCC,cns"
    book = write_book(tmp_path / "book", **feeds)
    (tmp_path / "same.toml").write_text("[gsd.mla]\nproportion = 1.0")
    command = ["study", str(book), "--proposal", str(tmp_path / "same.toml"), "--out", str(tmp_path), "--member"]
    assert main([*command, "alder"]) == 0 and "no requirement" not in capsys.readouterr().err
    assert main([*command, "cedar"]) == 0 and "CEDAR has no requirement at GSD" in capsys.readouterr().err


def test_the_next_days_intraday_charges_count_as_margin_unless_waived_as_trade_errors(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 98)
    desk.at("2026-03-05 18:00")
    desk.deliver(prices="as_of,security,price\n2026-03-05,NOTE,96")
    found = tables(studied(desk, "intraday_mtm"))
    assert found["Backtest"] == {"Before": [2, 1, 0.5, 1_000_000], "After": [2, 0, 1, 0]}
    assert found["Intraday charges"]["After"] == [1, 0.5, 0.5, 1_000_000, 2_000_000]
    asked = waivers.request_relief(desk.analyst, desk.call, "trade_error", "Booked twice.", Decimal(500_000))
    approvals.approve(desk.approver, asked.proposal)
    found = tables(studied(desk, "intraday_mtm"))
    assert (found["Intraday charges"]["After"][-1], found["Backtest"]["After"][-1]) == (500_000, 500_000)


def test_the_approver_sees_a_drafts_study_beside_it(desk):
    desk.open_book()
    propose(desk, "GSD", "minimum", amount=2_000_000, as_draft=1)
    proposal, form = Proposal.objects.get(), {"first": "2026-01-01", "last": "2026-03-02"}
    desk.browser(desk.analyst).post(staff_url("new_study"), form | {"subject": proposal.pk})
    assert list(Job.objects.filter(status="queued").values_list("queue", flat=True)) == ["studies"] * 2
    desk.work()
    seen = text_of(desk.browser(desk.approver).get(url_of(approvals.submit(desk.analyst, proposal))))
    assert "Impact study, 2026-03-02 to 2026-03-02" in seen and "Mean change $2,000,000.00" in seen


@pytest.mark.slow
def test_a_study_of_twelve_months_lets_a_gap_risk_change_be_submitted(desk, tmp_path):
    feeds = {
        "members": REFERENCE["members"],
        "accounts": "account,member,division,type\nE,ALDER,NSCC,cns",
        "securities": "security,type\nS,equity",
    }
    for date in ("2025-03-03", "2026-03-02"):
        dated = {"prices": f"as_of,security,price\n{date},S,10", "var": f"as_of,account,var\n{date},E,1"}
        desk.deliver_book(
            write_book(
                tmp_path / date,
                **feeds,
                **dated,
                positions=f"as_of,account,security,quantity,contract_price\n{date},E,S,5,10",
            )
        )
    desk.run()
    propose(desk, "NSCC", "gap_risk", first_haircut=12, no_study="", as_draft=1)
    proposal = Proposal.objects.get()
    services.study_proposal(desk.analyst, proposal, day("2026-01-01"), SPAN[1])
    desk.work()
    with pytest.raises(Refusal, match="12 months"):
        approvals.submit(desk.analyst, proposal)
    services.study_proposal(desk.analyst, proposal, *SPAN)
    desk.work()
    assert approvals.submit(desk.analyst, proposal).status == "pending"


def test_a_study_shows_its_progress_and_can_be_cancelled(desk):
    desk.open_book()
    study, browser = services.study_former_rule(desk.analyst, "mla", *SPAN), desk.browser(desk.analyst)
    worker.work(Job.objects.filter(kind__startswith="study").first().pk)
    assert "1 of 2 steps done" in text_of(browser.get(url_of(study)))
    browser.post(url_of(study, "cancel"))
    desk.work()
    assert (Study.objects.get().status, list(Study.objects.get().sides)) == ("cancelled", ["before"])


@pytest.mark.slow
def test_every_former_rule_can_be_studied(desk):
    desk.deliver_book(CASES / "gap-risk")
    desk.open_book()
    desk.deliver(
        accounts="account,member,division,type\nALDER-M,ALDER,MBSD,dealer",
        positions="as_of,account,security,quantity,contract_price\n2026-03-02,ALDER-M,,0,",
    )
    desk.run()
    for key in FORMER_RULES:
        assert "Mean requirement after" in text_of(desk.browser(desk.viewer).get(url_of(studied(desk, key)))), key
    gap = tables(Study.objects.get(title__contains="look-through alone"))
    assert gap["By component"]["Gap Risk Charge"][:2] == [8_000_000, 14_800_000]
    assert gap["Portfolios that move"]["Gap Risk Charge"] == [2, 1, 2, 2, "part"]


def test_a_span_with_no_cycle_is_refused(desk):
    desk.deliver(**REFERENCE | cycle("2026-03-02"))
    with pytest.raises(Refusal, match="no stored cycle"):
        services.study_former_rule(desk.analyst, "mla", *SPAN)
