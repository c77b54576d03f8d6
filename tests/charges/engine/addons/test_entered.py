import pytest

from tests.charges.engine.sample import MON, THU, TUE, WED


def enter(book, schedule, portfolio, amount, first=MON, last=MON):
    account, _, participant = portfolio.partition("/")
    whose = [f'account = "{account}"'] + [f'participant = "{participant}"'] * bool(participant)
    book.state(schedule, f"effective = {first}", f"until = {last}", *whose, f"amount = {amount}")


def test_entries_add_up_between_their_dates_even_for_an_empty_portfolio(mbsd):
    for day in (MON, TUE, WED, THU):
        mbsd.at_var("OTHER", 0, day)
    mbsd.account("A")
    enter(mbsd, "special", "A", 100, TUE, WED)
    enter(mbsd, "special", "A", 20, WED, WED)
    assert mbsd.run().series("total", "A") == [0, 100, 120, 0]


def test_a_negative_blackout_adjustment_never_takes_a_total_below_zero(gsd):
    for portfolio, var in {"A/F1": 1000, "A/F2": 100}.items():
        gsd.at_var(portfolio, var)
        enter(gsd, "blackout_period", portfolio, -300)
    results = gsd.run()
    assert results.of("blackout_period") == {"A/F1": -300, "A/F2": -300}
    assert results.of("total") == {"A/F1": 700}


@pytest.mark.parametrize(
    ("portfolio", "problem"),
    [("DEALER/FUND", "name no participant"), ("APART", "name one"), ("NOBODY", "GSD has no account NOBODY")],
)
def test_an_entry_for_what_cannot_be_a_portfolio_is_refused(gsd, portfolio, problem):
    gsd.account("APART", type="sponsored_omnibus", segregated="yes")
    gsd.at_var("APART/FUND", 0)
    gsd.at_var("DEALER", 0)
    enter(gsd, "special", portfolio, 100)
    assert problem in gsd.refusal()
