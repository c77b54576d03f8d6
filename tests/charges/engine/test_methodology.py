"""The worked examples of docs/methodology.md: each section's bold amounts, in order, are what the engine computes."""

import re

import pytest

from tests.charges.engine.sample import MON, NOON, TUE, WED, Sample
from tests.outside import ROOT

SECTIONS = dict(re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", (ROOT / "docs/methodology.md").read_text(), re.M))


def amounts(book, *components):
    results = book.run()
    return [max(results.of(component).values(), default=0) for component in components]


def var_at_gsd_and_mbsd(new):
    book = new("MBSD")
    book.hold("A", "POOL", 100e6)
    book.curve([2, -2] * 150)
    simulated, filtered, *rest = amounts(
        book, "simulated_var", "filtered_var", "spread_risk", "var_floor", "market_var"
    )
    return [*{simulated, filtered}, *rest]


def stress_buffer(new):
    book = new("MBSD")
    book.state("var", "lookback_days = 300")
    book.state("stress_buffer", 'method = "tail_gap"')
    book.hold("A", "POOL", 100e6)
    book.curve([0, 0, 40, 0, 0, 0] + [2, -2] * 498)
    return amounts(book, "market_var", "stress_buffer")


def unreported_repo_collateral(new):
    book = new("GSD")
    book.repo("A", 10e9, 7)
    return amounts(book, "repo_collateral")


def repo_interest_volatility(new):
    book = new("GSD")
    book.repo("A", 1e6, 180)
    book.repo("A", -0.8e6, 180)
    yield from amounts(book, "repo_interest_volatility")
    book.state("repo", 'method = "net"')
    yield from amounts(book, "repo_interest_volatility")


def mla_charge(new):
    book = new("GSD")
    for portfolio in ("A/FUND", "B/FUND"):
        book.hold(portfolio, "NOTE", 8e9)
        book.var(portfolio, 60e6)
        yield from amounts(book, "mla")


def higher_of(new):
    book = new("GSD")
    book.at_var("A/FUND", 300e6)
    book.at_var("A/FUND", 120e6, NOON)
    for portfolio in ("A/FUND", "B/FUND"):
        book.add("obligations", date=MON, **book.holder(portfolio), receive_obligations=50e9, funds_only_amount=0)
    return amounts(book, "higher_of")


def intraday_mark_to_market_charge(new):
    book = new("GSD")
    book.hold("A", "NOTE", 100e6)
    book.var("A", 3e6)
    for when, price in ((MON, 100), (f"{TUE} 09:15", 99), (f"{TUE} 09:30", 98.5)):
        book.price("NOTE", price, when)
    _, charged, nothing = book.run().series("intraday_mtm", "A")
    return [charged + nothing, *amounts(book, "mtm_exposure")]


def volatility_charge(new):
    book = new("NSCC")
    book.closes("BIG", [0.01, -0.01] * 130)
    book.hold("A", "BIG", 100_000)
    book.security("THIN", type="equity", illiquid="yes")
    book.hold("A", "THIN", 10_000)
    return amounts(book, "parametric_var", "bid_ask", "market_var", "haircut")


def gap_risk(new):
    book = new("NSCC")
    book.security("FUND", type="etf", diversified="yes")
    book.hold("A", "FUND", 1e6)
    book.var("A", 0)
    for name, weight in {"X": 0.5, "Y": 0.3, "Z": 0.2}.items():
        book.add("baskets", date=MON, etf="FUND", security=name, weight=weight)
    yield from amounts(book, "gap_risk")
    book.state("gap_risk", 'method = "direct"')
    yield from amounts(book, "gap_risk")


def the_other_components(new):
    book = new("MBSD")
    book.backtests("A", [1900, 1700, 1400, 1100] + [0] * 96)
    book.at_var("A", 1e6, "2026-03-02")
    yield from amounts(book, "backtesting")
    book.at_var("A", 1e6, "2026-05-21")
    book.state("volatility_event", "day = 2026-05-26", "rate = 0.2")
    yield from amounts(book, "holiday", "volatility_event")

    book = new("GSD")
    book.member("A", capital=2e6)
    book.at_var("A", 3e6)
    yield from amounts(book, "excess_capital_premium")

    book = new("NSCC")
    for day, var in ((MON, 1000), (TUE, 1197), (WED, 1197)):
        book.at_var("A", var, day)
    yield from amounts(book, "margin_differential")
    book.backtests("A", [0, 1197], TUE)
    book.hold("A", "BOUGHT", 1000, WED, at=103)
    book.hold("A", "FAILING", -1000, WED, fail_days=5)
    book.security("OWN", type="etn", issuer="A")
    book.hold("A", "OWN", 500, WED)
    yield from amounts(book, "coverage", "mark_to_market", "fails", "family_issued")

    book = new("GSD")
    book.at_var("A", 2e6)
    book.at_var("A", 4.5e6, f"{TUE} 10:00")
    yield from amounts(book, "intraday_supplemental")

    book = new("GSD")
    book.at_var("A", 1000)
    for schedule, amount in (("special", 700), ("blackout_period", -200)):
        book.state(schedule, f"effective = {MON}", f"until = {MON}", 'account = "A"', f"amount = {amount}")
    yield from amounts(book, "total")


def waivers(new):
    book = new("NSCC")
    book.member("A", capital=2e6)
    book.at_var("A", 3e6)
    book.state("waiver", f"effective = {TUE}", f"until = {TUE}", 'component = "excess_capital_premium"', "share = 0.8")
    premium, waived, total = amounts(book, "excess_capital_premium", "waived", "total")
    return [premium, -waived, total]


@pytest.mark.parametrize("title", [title for title, text in SECTIONS.items() if "**$" in text])
def test_the_worked_example(title, tmp_path_factory):
    example = globals()[re.sub(r"\W+", "_", title.lower())]
    computed = example(lambda division: Sample(tmp_path_factory.mktemp("book"), division))
    assert [f"{amount:,.2f}" for amount in computed] == re.findall(r"\*\*\$([\d,.]+)\*\*", SECTIONS[title])
