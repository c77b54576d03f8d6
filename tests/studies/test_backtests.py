import pytest
from scipy import stats

from charges.studies.backtests import kupiec
from margin_admin.pages.links import staff_url
from tests.desk import cycle, text_of


@pytest.mark.parametrize("deficiencies", [0, 1, 7, 250])
def test_kupiec_by_a_second_route(deficiencies):
    expected = stats.power_divergence([deficiencies, 250 - deficiencies], [2.5, 247.5], lambda_="log-likelihood").pvalue
    assert kupiec(250, deficiencies, 0.99) == pytest.approx(expected)


def test_a_stored_close_becomes_a_deficiency_a_charge_and_a_line_on_the_pages(desk):
    desk.open_book()
    for date, price in (("2026-03-05", 96), ("2026-04-01", 96)):
        desk.at(f"{date} 18:00")
        desk.deliver(**cycle(date, price))
        run = desk.run()[-1]
    assert run.charges.get(component="backtesting").amount == 1_000_000
    browser = desk.browser(desk.viewer)
    division = text_of(browser.get(staff_url("backtests")))
    assert "ALDER 2 1 50% Below target $1,000,000.00" in division and "neighbouring days overlap" in division
    assert "ALDER-S / FUND 1 0 100% Meets target" in text_of(browser.get(staff_url("backtests", member="ALDER")))
    portfolio = browser.get(staff_url("backtests", account="ALDER-D"))
    assert (
        "2026-03-02 ALDER-D $3,000,000.00 $4,000,000.00 $1,000,000.00" in text_of(portfolio)
        and "<canvas" in portfolio.text
    )
