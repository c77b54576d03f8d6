import pytest

from tests.charges.engine.sample import MON, NOON, TUE, WED


def owes(book, portfolio, amount, on=MON, funds=0):
    book.add("obligations", date=on, **book.holder(portfolio), receive_obligations=amount, funds_only_amount=funds)


def falls(book, *portfolios):
    for portfolio in portfolios:
        book.at_var(portfolio, 900)
        book.at_var(portfolio, 500, NOON)


def test_a_breach_must_exceed_the_need(gsd):
    falls(gsd, "A/AT", "A/OVER")
    gsd.add("liquidity", date=MON, daily_liquidity_need=1000)
    owes(gsd, "A/AT", 1001, funds=-1)
    owes(gsd, "A/OVER", 1000, funds=0.01)
    results = gsd.run()
    assert results.of("higher_of") == {"A/OVER": 400}
    assert results.of("var_charge") == {"A/AT": 500, "A/OVER": 900}


def test_it_holds_for_25_business_days_after_the_latest_breach(gsd):
    days = gsd.days(27, TUE)
    breaches = {"LAPSED": [days[0]], "LAST": [days[1]], "AGAIN": [days[0], days[5]], "TODAY": [TUE]}
    for name, dates in breaches.items():
        falls(gsd, f"A/{name}")
        for day in dates:
            owes(gsd, f"A/{name}", 5, day)
            gsd.add("liquidity", date=day, daily_liquidity_need=1)
    owes(gsd, "DEALER", 0)
    assert gsd.run().of("higher_of") == {"A/LAST": 400, "A/AGAIN": 400}


@pytest.mark.parametrize(
    ("second", "raised"),
    [({}, True), ({"family": "F"}, False), ({"family": "F", "market_infrastructure": "yes"}, True)],
)
def test_without_a_figure_for_the_day_the_need_is_the_largest_familys(gsd, second, raised):
    gsd.member("A", family="F")
    gsd.member("B", **second)
    gsd.add("liquidity", date="2026-02-27", daily_liquidity_need=1e9)
    falls(gsd, "A/FUND")
    owes(gsd, "A/FUND", 60)
    owes(gsd, "B/FUND", 60)
    assert gsd.run().of("higher_of") == ({"A/FUND": 400} if raised else {})


def test_a_customer_is_raised_where_segregated_and_never_where_netted(gsd):
    gsd.account("APART", type="agent_omnibus", segregated="yes")
    gsd.account("NETTED", type="agent_omnibus")
    falls(gsd, "APART/CUSTOMER", "NETTED")
    owes(gsd, "APART/CUSTOMER", 60)
    owes(gsd, "NETTED/CUSTOMER", 60)
    assert gsd.run().of("higher_of") == {"APART/CUSTOMER": 400}


def test_the_former_method_reaches_every_unsegregated_sponsored_portfolio_even_if_emptied(gsd):
    gsd.state("higher_of", 'method = "always"')
    gsd.account("APART", type="sponsored_omnibus", segregated="yes")
    falls(gsd, "A/FUND", "APART/FUND", "DEALER")
    gsd.at_var("A/EMPTIED", 700)
    gsd.at_var("A/NEW", 700, NOON)
    assert gsd.run().of("higher_of") == {"A/FUND": 400, "A/EMPTIED": 700}


def test_a_close_is_never_raised(gsd):
    gsd.state("higher_of", 'method = "always"')
    falls(gsd, "A/FUND")
    gsd.at_var("A/FUND", 300, TUE)
    gsd.at_var("A/FUND", 100, f"{WED} 12:00")
    assert gsd.run().series("var_charge", "A/FUND") == [900, 900, 300, 300]


def test_noon_needs_the_previous_close_unless_it_is_the_first_cycle(gsd):
    gsd.state("higher_of", 'method = "always"')
    gsd.at_var("A/FUND", 500, NOON)
    assert gsd.run().of("var_charge") == {"A/FUND": 500}
    gsd.at_var("A/FUND", 500, f"{WED} 12:00")
    assert f"the close of {TUE} was never run" in gsd.refusal()


@pytest.mark.parametrize(("at_the_agent", "raised"), [(40, {}), (40.01, {"SPONSOR/FUND": 700})])
def test_obligations_at_a_sponsor_and_at_an_agent_are_summed(gsd, at_the_agent, raised):
    gsd.account("AGENT", type="agent_omnibus")
    for when, var in {"2026-03-02": 1000, "2026-03-03 12:00": 300}.items():
        gsd.at_var("SPONSOR/FUND", var, when)
    for portfolio, owed in {"SPONSOR/FUND": 60, "AGENT/FUND": at_the_agent}.items():
        gsd.add(
            "obligations", date="2026-03-02", **gsd.holder(portfolio), receive_obligations=owed, funds_only_amount=0
        )
    gsd.add("liquidity", date="2026-03-02", daily_liquidity_need=100)
    assert gsd.run().of("higher_of") == raised


@pytest.mark.parametrize(
    ("reported_on", "raised"),
    [(None, True), ("2026-02-27", True), (TUE, True), (MON, False)],
)
def test_with_no_obligations_for_the_previous_day_every_participant_is_under_it(gsd, reported_on, raised):
    gsd.account("APART", type="agent_omnibus", segregated="yes")
    falls(gsd, "A/FUND", "APART/CUSTOMER", "DEALER")
    gsd.at_var("A/EMPTIED", 700)
    if reported_on:
        owes(gsd, "DEALER", 0, reported_on)
    results = gsd.run()
    assert results.of("higher_of") == ({"A/FUND": 400, "APART/CUSTOMER": 400, "A/EMPTIED": 700} if raised else {})
    assert (f"No obligations were received for {MON}" in results.warnings) is raised


def test_missing_obligations_hold_for_that_noon_alone(gsd):
    falls(gsd, "A/FUND")
    gsd.at_var("A/FUND", 300, TUE)
    gsd.at_var("A/FUND", 100, f"{WED} 12:00")
    owes(gsd, "A/FUND", 0, TUE)
    assert gsd.run().series("var_charge", "A/FUND") == [900, 900, 300, 100]


def test_missing_obligations_neither_raise_nor_refuse_a_noon_that_had_no_close(gsd):
    gsd.at_var("A/FUND", 900)
    gsd.at_var("A/FUND", 500, f"{WED} 12:00")
    assert gsd.run().of("var_charge") == {"A/FUND": 500}
