"""Made-up files in the publishers' layouts."""

import datetime as dt

import pytest

from margin_admin.clock import AsOf
from tests.charges.feeds.files import column, frame, notes, refusal, tables, workbook

DAY = dt.date(2026, 3, 2)
FEDINVEST = """912797AA1,MARKET BASED BILL,0.0,06/04/2026,,0.000000,99.100000,0.000000
    91282CAA2,MARKET BASED NOTE,0.04125,02/15/2033,,99.200000,99.100000,99.125000
    91282CAA3,TIPS,0.00125,01/15/2030,,0.000000,0.000000,0.000000
    91282CAA4,MARKET BASED FRN,0.039,01/31/2028,,100.020000,100.010000,100.015000"""
FEDINVEST_HEADER = "CUSIP,SECURITY TYPE,RATE,MATURITY DATE,CALL DATE,BUY,SELL,END OF DAY\n"
ISHARES = """Sample Fund
    Fund Holdings as of,"Mar 02, 2026"
    Inception Date,"May 01, 2001"

    Ticker,Name,Asset Class,Weight (%),Effective Date
    "AAA","ALDER INC","Equity","59.00","Jan 05, 2020"
    "TSS","TOTAL SYSTEMS INC","Equity","40.00","-"
    "AAA","CASH COLLATERAL","Cash Collateral and Margins","1.00","-"
    "ESH6","EMINI MAR 26","Futures","0.00","-"

    "Holdings change, and this is no advice."
    """
HOLDINGS = {
    "ABCD_holdings.csv": ISHARES,
    "spdr.xlsx": workbook(
        holdings=[
            ["Ticker Symbol:", "ABCD"],
            ["Holdings:", "As of 02-Mar-2026"],
            ["Name", "Ticker", "Identifier", "Weight"],
            ["ALDER INC", "AAA", "X1", 59],
            ["US DOLLAR", "-", "X2", 1],
            ["TOTAL SYSTEMS", "TSS", "X3", 40],
        ]
    ),
    "invesco.csv": """Fund Ticker,Security Identifier,Holding Ticker,Weight,Name,Class of Shares,Date
        ABCD,X1,AAA ,59,Alder Inc,Common Stock,03/02/2026
        ABCD,X3,TSS ,40,Total Systems,Common Stock,03/02/2026""",
    "ark.csv": """date,fund,company,ticker,cusip,"weight (%)"
        03/02/2026,ABCD,ALDER INC,AAA UW,X1,59.00%
        03/02/2026,ABCD,TOTAL SYSTEMS,TSS,X3,40.00%
        "Investors should read the prospectus."
        """,
    "ark.xlsx": workbook(
        S=[
            ["date", "fund", "company", "ticker", "weight (%)"],
            [DAY, "ABCD", "ALDER INC", "AAA", 0.59],
            [DAY, "ABCD", "TOTAL SYSTEMS", "TSS", 0.4],
        ]
    ),
    "holdings-abcd-2026-03-02.csv": "Symbol,Description,% of Net Assets\nAAA,Alder,59\nTSS,Total,40\nTotal,,99",
}


@pytest.mark.parametrize("name", HOLDINGS)
def test_holdings_are_known_by_their_columns(name):
    assert frame(name, HOLDINGS[name]).rows() == [(DAY, "ABCD", "AAA", 0.59), (DAY, "ABCD", "TSS", 0.4)]


@pytest.mark.parametrize("name", ["spdr.xlsx", "ark.csv"])
def test_a_files_own_date_and_fund_hold_against_the_flags(name):
    assert frame(name, HOLDINGS[name], fund="OTHER", as_of=AsOf(dt.date(2020, 1, 2))).row(0)[:2] == (DAY, "ABCD")


def test_holdings_that_name_no_fund_need_it_said():
    assert "--fund" in refusal("holdings_march.csv", ISHARES)
    assert column("holdings_march.csv", ISHARES, "etf", fund="abcd") == ["ABCD", "ABCD"]


def test_holdings_with_no_rows_are_refused():
    assert "empty" in refusal("ABCD_holdings.csv", "As of 3/2/2026\nTicker,Name,Weight")


def test_fractions_over_many_days_are_not_taken_for_percent():
    text = "date,ticker,name,weight\n" + "".join(f"2026-03-{day:02},AAA,Alder,1\n" for day in range(2, 20))
    assert set(column("baskets_ABCD.csv", text, "weight")) == {1}


@pytest.mark.parametrize("above", ["", FEDINVEST_HEADER, "Prices\n\n"])
def test_fedinvest_gives_securities_and_prices(above):
    fixed, floating, prices = tables("securityprice_2026-03-02.csv", above + FEDINVEST, decimal="point")
    assert fixed.frame.select("type", "coupon").rows() == [("treasury", 0), ("treasury", 4.125), ("tips", 0.125)]
    assert floating.frame.select("coupon", "duration").rows() == [(None, 0.02)]
    assert prices.frame["price"].to_list() == [99.1, 99.125, 100.015]
    assert set(prices.frame["as_of"]) == {AsOf(DAY).stamp}


def test_fedinvest_needs_a_date():
    assert "--date" in refusal("securityprice.csv", FEDINVEST)


def test_fedinvest_cut_off_is_refused():
    assert "cut off" in refusal("fedinvest_2026-03-02.csv", FEDINVEST.encode()[:-25])


@pytest.mark.parametrize("title", ["", "As of,2026-03-03\n"])
def test_closes_may_have_a_column_a_ticker(title):
    rows = frame("closes.csv", title + "Date,NA,BRK-B,SUM\n2026-03-02,1,,NA\n2026-03-03,2,3,4")
    assert sorted(rows.select("security", "price").rows()) == [("BRK-B", 3), ("NA", 1), ("NA", 2), ("SUM", 4)]


def test_closes_may_have_small_letters_and_the_date_last():
    assert frame("closes.csv", "aaa,date\n5,2026-03-02").rows() == [(AsOf(DAY).stamp, "AAA", 5, None)]


def test_a_bad_close_is_named_by_its_ticker():
    assert "row 2, BBB" in refusal("closes.csv", "Date,AAA,BBB\n2026-03-02,1,NaN")


@pytest.mark.parametrize("header", ["Date,Open,High,Low,Close", "Date,Price,Bid,Ask,Volume"])
def test_one_securitys_quotes_are_not_taken_for_tickers(header):
    assert "security" in refusal("prices.csv", header + "\n2026-03-02,1,2,3,4")


def test_par_yields_are_known_by_their_tenors():
    text = 'Date,"1 Mo","2 Mo","10 Yr"\n03/02/2026,N/A,3.7,4.25'
    assert frame("daily-treasury-rates.csv", text).select("date", "1 Mo", "10 Yr").rows() == [(DAY, None, 4.25)]
    assert "has no 3 Mo" in notes("daily-treasury-rates.csv", text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,4 WEEKS BANK DISCOUNT,4 WEEKS COUPON EQUIVALENT\n03/02/2026,3.6,3.7", "bill rates"),
        ("Date,5 YR,7 YR,10 YR,20 YR,30 YR\n03/02/2026,1.2,1.5,1.8,2.2,2.5", "real (TIPS) yields"),
        ("Date,1 Mo,10 Yr\n03/02/2026,0.037,0.0425", "look like fractions"),
    ],
)
def test_other_rates_offered_as_yields_are_refused(text, cause):
    assert cause in refusal("yields.csv", text)


def test_sofr_is_picked_from_the_new_york_feds_rates():
    text = "Effective Date,Rate Type,Rate (%)\n03/02/2026,EFFR,3.6\n03/02/2026,SOFR,3.7\n03/02/2026,SOFRAI,"
    assert frame("Search.csv", text).select("date", "rate").rows() == [(DAY, 3.7)]
