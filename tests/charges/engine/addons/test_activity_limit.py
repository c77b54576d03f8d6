import pytest

from tests.charges.engine.sample import MON


@pytest.fixture
def book(gsd):
    for member, capital in {"AT": 1000, "OVER": 999.99, "EXCEPTED": 1}.items():
        gsd.member(member, capital=capital)
        gsd.account(f"{member}-D", member)
        gsd.account(f"{member}-A", member, type="agent_omnibus")
        for portfolio in (f"{member}/FUND", f"{member}-D", f"{member}-A"):
            gsd.at_var(portfolio, 500)
    gsd.member("NO-SPONSOR", capital=1)
    gsd.at_var("NO-SPONSOR", 500)
    return gsd


def test_a_sponsor_whose_var_exceeds_its_capital_is_barred_unless_excepted(book):
    book.state("higher_of", 'method = "always"')
    book.state("activity_exception", f"effective = {MON}", f"until = {MON}", 'member = "EXCEPTED"')
    results = book.run()
    flagged = results.outcomes[0].tables["activity_limit"]
    assert flagged.select("member", "barred").rows() == [("EXCEPTED", False), ("OVER", True)]
    assert "above capital: OVER." in results.warnings


def test_the_current_method_has_no_limit(book):
    assert book.run().warnings == ""
