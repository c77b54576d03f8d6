from argparse import Namespace
from decimal import Decimal

import pytest

from charges.calls.payments import recording
from charges.commands import export, run
from charges.commands.run import run_outstanding
from charges.desk.deliveries import withdrawal
from charges.stress import jobs, results
from charges.stress.drill import Drill
from charges.stress.models import StressTest, standing_tests
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert
from margin_admin.jobs import worker
from margin_admin.pages.links import url_of
from margin_admin.storage import files
from members.models import Account
from tests.charges.engine.stress.test_stress import assert_as_expected
from tests.charges.stress.case import latest, open_case
from tests.desk import REFERENCE, cycle, text_of

SHOCK = "scenario,factor,bps\nSHOCK,10 Yr,{}"
# With this, no shipped scenario comes near the warning level.
CONTRIBUTION = "[gsd.stress]\ncorporate_contribution = 10_000_000"


def alerts():
    return list(Alert.objects.filter(key__startswith="stress", cleared_at=None).values_list("level", "message"))


@pytest.mark.slow
def test_the_worked_case_through_the_store_and_its_verification(desk, capsys, verdict):
    open_case(desk)
    for name in ("stress", "cover"):
        export.main(Namespace(what=name, out=None))
        assert_as_expected(name, capsys.readouterr().out)
    assert not verdict()[0]


def test_a_close_queues_its_test_behind_no_check_and_a_check_queues_none(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 99)
    assert StressTest.objects.count() == 1
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03"))
    run_outstanding(["GSD"])
    assert [(job.queue, job.lane) for job in jobs.waiting()] == [("studies", "stress GSD")]
    run.main(Namespace(division=None, as_of=None))
    assert str(latest().run.date) == "2026-03-03"


def test_a_later_delivery_replaces_a_scenario_whole_and_the_alert_follows_the_latest_test(desk):
    close = desk.open_book(parameters=CONTRIBUTION)
    assert alerts() == []
    for bps, level, said in (
        (235, "warning", "is over its warning level of 80%. SHOCK"),
        (400, "failure", "is not met"),
    ):
        desk.deliver(scenarios=SHOCK.format(bps) + f"\nSHOCK,repo,{bps}")
        desk.work()
        ((found, message),) = alerts()
        assert found == level
        assert said in message
    desk.deliver(scenarios=SHOCK.format(1).replace("SHOCK", "shock"))
    desk.work()
    assert alerts() == []
    assert next(list(each.rows()) for each in results.scenarios_of(latest()) if each.name == "SHOCK") == [
        ("10 Yr", 1, None)
    ]
    close.refresh_from_db()
    assert (close.status, close.rerun_because, close.stress_tests.count()) == ("succeeded", "", 4)
    assert desk.deliver(scenarios=SHOCK.format(1)).status == "unchanged"


def test_the_prefunded_ratio_can_raise_the_alert_alone_and_counts_a_recorded_payment(desk):
    desk.open_book(deposit=0, parameters="[gsd.minimum]\namount = 5_000_000", scenarios=SHOCK.format(150))
    assert results.worst(latest(), 1).ratio < 0.8
    assert "with no prefunded resources" in alerts()[0][1]
    recording.report(desk.feed, Account.objects.get(pk="BIRCH-S"), Decimal(5_000_000), "Wire")
    jobs.test_again(desk.analyst)
    desk.work()
    assert results.worst(latest(), 1, "prefunded") == results.worst(latest(), 1)
    assert alerts() == []


def test_a_test_that_finds_the_same_stores_nothing_and_a_rerun_has_its_own(desk):
    desk.open_book()
    jobs.test_again(desk.analyst)
    desk.work()
    assert StressTest.objects.count() == 1
    desk.deliver(**cycle("2026-03-02", par=200_000_000))
    desk.run()
    assert [test.pk for test in standing_tests()] == [StressTest.objects.latest("id").pk]
    assert StressTest.objects.count() == 2


def test_a_close_that_cannot_be_tested_keeps_its_figures_and_says_why(desk):
    close = desk.open_book(securities="security,type,coupon,maturity\nNOTE,treasury,4,2033-02-15\nBOND,mortgage,,")
    assert (close.status, latest()) == ("succeeded", None)
    assert "Security BOND needs a duration" in Alert.objects.get(key__startswith="untested").message
    assert "Failed" in text_of(desk.browser(desk.viewer).get("/admin/stress/"))
    desk.deliver(securities="security,type,duration\nBOND,mortgage,5")
    desk.run()
    assert latest()
    assert Alert.objects.get(key__startswith="untested").cleared_at


def test_verify_finds_a_result_that_no_longer_recomputes_and_a_changed_file(desk, verdict, monkeypatch, settings):
    desk.open_book()
    with monkeypatch.context() as patch:
        patch.setattr("charges.engine.stress.bond_returns._LARGEST_FALL", 0.05)
        assert "no longer recomputes: its breaking points, covers" in verdict()[1]
    (settings.STORAGES["default"]["OPTIONS"]["location"] / files.path_of(latest().tables["covers"])).write_bytes(b"x")
    files.clear_caches()
    code, said = verdict()
    assert code
    assert "is changed or missing" in said


def test_a_window_says_which_way_it_was_run_and_what_it_lacks_until_that_is_delivered(desk, verdict):
    def said():
        page = text_of(desk.browser(desk.viewer).get(url_of(latest())))
        scenarios = desk.api(desk.viewer).get(f"/api/v1/stress-tests/{latest().pk}/").json()["scenarios"]
        return page, {each["name"]: each["moves_from"] for each in scenarios}

    def assumed_in_lehman():
        return next(each.assumed for each in results.scenarios_of(latest()) if each.name == "Lehman 2008")

    repos = "as_of,account,collateral,start_amount,end_date\n2026-03-02,ALDER-D,generic,1e8,2026-04-01"
    desk.open_book(repos=repos, yields="date,2 Yr,10 Yr\n2019-09-12,1.7,1.8\n2019-09-17,1.7,1.9")
    page, ways = said()
    assert "Repo spike 2019 Historical, from stored history and shipped moves" in page
    assert "Lehman 2008 Historical, from shipped moves" in page
    assert "repo rates" in assumed_in_lehman()
    assert [ways[name] for name in ("Repo spike 2019", "Lehman 2008", "Rates up")] == ["mixed", "shipped", ""]

    desk.deliver(repo_rates="date,rate\n2008-09-12,2.1\n2008-09-17,1.9\n2019-09-12,2.2\n2019-09-17,5.25")
    desk.work()
    page, ways = said()
    assert not assumed_in_lehman()
    assert [ways[name] for name in ("Repo spike 2019", "Lehman 2008")] == ["stored", "mixed"]
    assert not verdict()[0]


def test_a_close_with_untested_risk_never_reads_as_met_until_the_gap_is_filled(desk, verdict):
    def page(url=""):
        return text_of(desk.browser(desk.viewer).get(url or url_of(latest())))

    repos = "as_of,account,collateral,start_amount,end_date\n2026-03-02,ALDER-D,generic,{},2026-03-03"
    gap = "Not tested: the unreported repo collateral of ALDER-D."
    desk.open_book(parameters=CONTRIBUTION, repos=repos.format(100_000_001))
    assert f"Cover 1 is not tested in full {gap}" in page()
    assert "is met" not in page()
    assert "%, in part" in page("/admin/stress/")
    assert gap in Drill.of(latest(), "Rates up", ["ALDER"]).blocks()[0].lines
    assert alerts() == [("warning", f"{latest().run}: Cover 1 is not tested in full. {gap}")]
    assert not verdict()[0]

    desk.deliver(repos=repos.format(100_000_000))
    desk.run()
    assert "Cover 1 is met" in page()
    assert alerts() == []


def test_a_withdrawn_scenario_leaves_earlier_closes_too(desk):
    desk.open_book()
    mistake = desk.deliver(scenarios=SHOCK.format(5000))
    desk.work()
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03"))
    desk.run()
    assert [results.worst(test, 1).scenario for test in standing_tests()] == ["SHOCK"] * 2
    approvals.approve(desk.approver, withdrawal.request(desk.analyst, mistake, "A slip."))
    desk.work()
    assert [results.worst(test, 1).scenario for test in standing_tests()] == ["Rates up"] * 2


def test_one_message_works_through_a_backlog_from_the_latest_close(desk):
    desk.at("2026-03-03 18:00")
    desk.deliver(**REFERENCE | cycle("2026-03-02"))
    desk.deliver(**cycle("2026-03-03"))
    run_outstanding(["GSD"])
    worker.handle_message(jobs.waiting().latest("id").pk)
    assert [test.run.date.day for test in StressTest.objects.order_by("id")] == [3, 2]


def test_run_gets_past_the_waiting_test_of_a_close_that_has_been_run_again(desk):
    desk.deliver(**REFERENCE | cycle("2026-03-02"))
    run_outstanding(["GSD"])
    desk.deliver(**cycle("2026-03-02", par=200_000_000))
    run_outstanding(["GSD"])
    assert jobs.of_the_latest_closes().count() == 2
    run.main(Namespace(division=None, as_of=None))
    assert StressTest.objects.get() == latest()
