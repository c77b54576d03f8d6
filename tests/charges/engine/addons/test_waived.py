from typing import get_args

import pytest

from charges.engine.catalogue import LABELS, ROLES, components_of
from charges.engine.inputs import CYCLE
from margin_admin.cli import main
from members.terms import DIVISIONS
from parameters.schedules.rules.declarations import WAIVABLE, WaivableComponent, waivable_at
from tests.charges.engine.sample import FRI, MON, NOON, TUE, WED

PREMIUM = "excess_capital_premium"


def waive(sample, share, component=PREMIUM, effective=TUE, until=TUE, accounts=()):
    accounts = accounts if isinstance(accounts, str) else list(accounts)
    dates = f"effective = {effective}", f"until = {until}"
    sample.state("waiver", *dates, f'component = "{component}"', f"share = {share}", f"accounts = {accounts!r}")


def over_capital(sample, *accounts, on=MON):
    """Each has a VaR Charge of 1,200 and a premium of 240."""
    for account in accounts:
        sample.member(account, capital=1000)
        sample.at_var(account, 1200, on)


def test_the_share_comes_off_the_total_and_the_component_stays_in_full(nscc):
    over_capital(nscc, "A", "B")
    nscc.at_var("SOUND", 1200)
    waive(nscc, 0.8)
    results = nscc.run()
    assert results.of(PREMIUM) == {"A": 240, "B": 240}
    assert results.of("waived") == {"A": -192, "B": -192}
    assert results.of("total") == {"A": 1248, "B": 1248, "SOUND": 1200}
    assert ROLES["waived"] == "charge"


@pytest.mark.parametrize(
    ("effective", "until", "waived"),
    [
        (MON, MON, [0, 0, 0, 0]),
        (TUE, TUE, [-120, -120, 0, 0]),
        (WED, FRI, [0, 0, -120, 0]),
        ("2026-03-07", "2026-03-08", [0, 0, 0, 0]),
        ("2026-03-09", "2026-03-09", [0, 0, 0, -120]),
    ],
    ids=["the close's own day", "the morning after and its noon", "up to Friday", "a weekend", "the next Monday"],
)
def test_it_holds_in_requirements_that_are_due_on_its_dates(gsd, effective, until, waived):
    for when in (MON, NOON, TUE, FRI):
        over_capital(gsd, "A", on=when)
    waive(gsd, 0.5, effective=effective, until=until)
    assert gsd.run().series("waived", "A") == waived


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_waivers_of_one_component_the_larger_holds_in_each_account(mbsd, order):
    over_capital(mbsd, "A", "B", "C")
    for share, accounts in [(0.5, []), (0.75, ["a"]), (0.25, ["B"]), (0.5, ["C"])][::order]:
        waive(mbsd, share, accounts=accounts)
    assert mbsd.run().of("waived") == {"A": -180, "B": -120, "C": -120}


def test_waivers_of_different_components_add_up_each_rounded_half_away_from_zero(mbsd):
    mbsd.member("A", capital=1000)
    mbsd.at_var("A", 1000.05)  # a premium of 0.05, and 100.01 for the event
    mbsd.state("volatility_event", f"day = {TUE}", "rate = 0.1")
    waive(mbsd, 0.5)
    waive(mbsd, 0.5, "volatility_event")
    assert mbsd.run().of("waived") == {"A": -50.04}


def test_one_for_an_omnibus_account_covers_each_of_its_portfolios(gsd):
    gsd.member("A", capital=100)
    for portfolio, var in {"A/F1": 100, "A/F2": 200}.items():
        gsd.at_var(portfolio, var)
    over_capital(gsd, "B")
    waive(gsd, 1, accounts=["A"])
    assert gsd.run().of("waived") == {"A/F1": -133.33, "A/F2": -266.67}


@pytest.mark.parametrize(
    ("stated", "fault"),
    [
        ({"share": 0}, "Share must be above 0%"),
        ({"share": 80}, "Share must be at most 100%"),
        ({"share": "'80%'"}, "It must be a number, not '80%'. Write a percentage as a fraction"),
        ({"accounts": "A"}, "It must be a list, in square brackets, not 'A'"),
        ({"accounts": [" "]}, "It must have some text"),
        ({"component": "var_charge"}, "nscc.waiver.component: It must be 'excess_capital_premium', 'mla'"),
        ({"component": "haircut"}, "nscc.waiver.component"),
        ({"component": "holiday"}, "NSCC has no component holiday"),
        ({"until": MON}, "It ends before it takes effect"),
        ({"until": "2026-04-02"}, "at most 30 days, and 2026-03-03 to 2026-04-02 is 31"),
        ({"accounts": ["A", "NOBODY"]}, "NSCC has no account NOBODY"),
    ],
)
def test_a_wrong_one_is_refused(nscc, stated, fault):
    over_capital(nscc, "A")
    waive(nscc, **{"share": 0.5} | stated)
    assert fault in nscc.refusal()


def test_it_can_last_thirty_days(nscc):
    over_capital(nscc, "A")
    waive(nscc, 1, until="2026-04-01")
    assert nscc.run().of("waived") == {"A": -240}


@pytest.mark.parametrize("division", DIVISIONS)
def test_what_can_be_waived_agrees_with_the_catalogue(division):
    assert list(WAIVABLE) == list(get_args(WaivableComponent))
    charges = [name for name, each in components_of(division, CYCLE).items() if each.in_total]
    assert waivable_at(division) == {name: LABELS[name] for name in charges if name in WAIVABLE}
    assert all(charges.index(name) < charges.index("waived") for name in waivable_at(division))


def test_blank_accounts_are_all(nscc):
    over_capital(nscc, "A")
    nscc.state(
        "waiver", f"effective = {TUE}", f"until = {TUE}", f'component = "{PREMIUM}"', "share = 1", 'accounts = ""'
    )
    assert nscc.run().of("waived") == {"A": -240}


def test_the_minimum_is_still_owed(mbsd):
    over_capital(mbsd, "A")
    mbsd.state("minimum", "amount = 1300")
    waive(mbsd, 1)
    required = mbsd.run().requirements[MON, "A"]
    assert (required["total"], required["requirement"]) == ("1200.00", "1300.00")


@pytest.mark.parametrize(
    ("component", "margin"),
    [(PREMIUM, 1200 + 60), ("backtesting", 1200 + 240)],
    ids=["a waived premium was never held", "a waived Backtesting Charge comes off only once"],
)
def test_a_backtests_margin_is_what_was_required_less_the_backtesting_charge_that_was_paid(mbsd, component, margin):
    over_capital(mbsd, "A")
    mbsd.backtests("A", [1500])
    waive(mbsd, 0.75, component)
    results = mbsd.run()
    assert results.of("backtesting") == {"A": 500}
    assert results.outcomes[-1].tables["trail"]["margin"].to_list() == [margin * 100]


def test_neither_the_differential_nor_a_check_sees_a_waiver(gsd):
    for when, var in {MON: 1200, NOON: 1500, TUE: 1800}.items():
        gsd.member("A", capital=1000)
        gsd.at_var("A", var, when)
    gsd.price("POOL", 100)
    gsd.price("POOL", 50, f"{TUE} 14:00")
    without = gsd.run()
    waive(gsd, 1, until=WED)
    waive(gsd, 1, "portfolio_differential", until=WED)
    results = gsd.run()
    assert results.of("mtm_exposure", f"{TUE} 14:00") and results.of("portfolio_differential")
    changed = {key[-1] for key, amount in results.charges.items() if without.charges.get(key) != amount}
    assert changed == {"waived", "total"}
    assert results.series("total", "A") == [1200, 1500, 0, 1800]


def test_calculate_says_what_was_waived_and_which_waiver_held_in_no_cycle(nscc, tmp_path, capsys):
    over_capital(nscc, "A")
    waive(nscc, 0.8)
    waive(nscc, 0.5, "mla", effective=MON, until=MON)
    assert main(["calculate", str(nscc.write()), "--out", str(tmp_path / "out")]) == 0
    said = capsys.readouterr()
    assert "required, with $192.00 waived" in said.out
    assert "waiver of mla from 2026-03-02 to 2026-03-02 changes nothing" in said.err
    assert f"waiver of {PREMIUM}" not in said.err
    assert f"{MON},A,,waived,-192.00,charge" in (tmp_path / "out" / "charges.csv").read_text()


@pytest.mark.parametrize(("account", "status"), [("A", 0), ("NOBODY", 2)])
def test_a_study_from_files_tries_a_waiver_of_an_account_that_exists(nscc, tmp_path, capsys, account, status):
    over_capital(nscc, "A")
    book, proposal, out = nscc.write(), tmp_path / "proposal.toml", tmp_path / "out"
    waive(nscc, 0.8, accounts=[account])
    proposal.write_text(nscc.parameters)
    assert main(["study", str(book), "--proposal", str(proposal), "--out", str(out)]) == status
    if status:
        assert "NSCC has no account NOBODY" in capsys.readouterr().err
    else:
        assert ",waived,-192.00," in (out / "after" / "charges.csv").read_text()
