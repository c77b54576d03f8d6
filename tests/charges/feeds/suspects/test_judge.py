"""Each test of a value, on both sides of its tolerance."""

import pytest

from charges.feeds.book import Book
from charges.feeds.checking import check
from charges.feeds.parts import parts_of
from charges.feeds.sources import Hints, Source, sources_at
from charges.feeds.suspects import judge
from charges.runs.replay import PUBLISHED_CALENDARS
from parameters.schedules.files import edition_values
from tests.books import csv_text, shared

REFERENCE = {
    "members": "member,name,kind\nOAK,Sample Dealer Oak,direct",
    "accounts": "account,member,division,type\nOAK-D,OAK,GSD,dealer\nOAK-E,OAK,NSCC,cns",
    "securities": """security,type,coupon,maturity,duration
        NOTE,treasury,4,2033-02-15,
        OLD,treasury,4,2025-02-15,
        TIP,tips,1,2033-01-15,
        POOL,mortgage,,,5
        ACME,equity,,,
        FUND,etf,,,""",
}


def judged(sources):
    checked = check(sources)
    parts = parts_of(checked.dated, checked.reference.accounts)
    found = judge.judge(
        Book(checked.reference, parts),
        checked.parameters or edition_values(2026),
        PUBLISHED_CALENDARS,
        judge.spans_of(parts),
    )
    return [each.headline for each in found]


def suspects(parameters="", **feeds):
    sources = [Source(f"{feed}.csv", csv_text(rows).encode()) for feed, rows in (REFERENCE | feeds).items()]
    return judged(sources + [Source("parameters.toml", parameters.encode(), Hints(edition=2026))] * bool(parameters))


def days(header, *rows):
    return "\n".join([header, *(f"2026-03-0{2 + place},{row}" for place, row in enumerate(rows))])


def prices(security, *values):
    return {"prices": days("as_of,security,price,factor", *(f"{security},{value}" for value in values))}


def held(*rows):
    return {"positions": days("as_of,account,security,quantity,contract_price", *(f"OAK-D,{row}" for row in rows))}


def curves(*rows):
    return {"yields": days("date,2 Yr,5 Yr,10 Yr,30 Yr", *rows)}


EXAMPLES = [
    (prices("NOTE", "100,", "95,"), []),
    (prices("NOTE", "100,", "93,"), ["NOTE fell 7.0%"]),
    (prices("NOTE", "100,", "93,", "99.9,"), ["NOTE fell 7.0%"]),
    (prices("NOTE", "0.995,"), ["NOTE is priced at 0.995"]),
    (prices("NOTE", "995,"), ["NOTE is priced at 995"]),
    (prices("TIP", "100,1.2", "100,1.2002"), []),
    (prices("TIP", "100,1.2", "100,", "100,1.2002"), []),
    (prices("TIP", "100,1.2", "100,", "100,1"), ["TIP has a factor of 1"]),
    (prices("POOL", "100,0.8", "100,0.78"), []),
    (prices("POOL", "100,80"), ["POOL has a factor of 80"]),
    (prices("ACME", "100,", "75,"), []),
    (prices("ACME", "100,", "68,"), ["ACME fell 32.0%"]),
    (prices("ACME", "100,", "51,") | {"splits": "date,security,ratio\n2026-03-03,ACME,2"}, []),
    (prices("ACME", "50,", "51,") | {"splits": "date,security,ratio\n2026-03-03,ACME,2"}, ["ACME rose 104.0%"]),
    (prices("ACME", "50,", "50,", "51,") | {"splits": "date,security,ratio\n2026-03-04,ACME,2"}, ["ACME rose 104.0%"]),
    (prices("NOTE", "100,") | held("NOTE,1e8,80"), []),
    (prices("NOTE", "100,") | held("NOTE,1e8,10"), ["NOTE is priced at 100"]),
    (held("OLD,1e8,100"), ["OAK-D holds OLD, which has matured"]),
    (held("NOTE,1e8,100", "NOTE,4e8,100"), []),
    (held("NOTE,1e8,100", "NOTE,1e5,100"), ["The positions of OAK-D fell 99.9%"]),
    (held("NOTE,-1e8,100", "NOTE,1e8,100"), ["OAK-D holds 100,000,000 of NOTE"]),
    (curves("4,4,4,4", "4.5,4.5,4.5,4.5"), []),
    (curves("4,4,4,4", "4,4,40,4", "4,4,4,4"), ["The 10 Yr yield rose 3,600 bps"]),
    (curves("4,4,4,4", "0,0,0,0", "4,4,4,4"), ["Every yield is 0 on 2026-03-03"]),
    (curves("4,4,4,4", "4,4,,", "4,4,,"), ["The yields end at 5 Yr from 2026-03-03 to 2026-03-04"]),
    ({"repo_rates": days("date,rate", 2.43, 5.25)}, []),
    ({"repo_rates": days("date,rate", 4.3, 0.043)}, ["The generic repo rate is 0.043% on 2026-03-03"]),
    ({"var": days("as_of,account,var", "OAK-D,3e6", "OAK-D,2e7")}, []),
    ({"var": days("as_of,account,var", "OAK-D,3e6", "OAK-D,3e3")}, ["The VaR of OAK-D fell 99.9%"]),
    ({"deposits": days("as_of,account,amount", "OAK-D,1e7", "OAK-D,1.2e6")}, []),
    ({"deposits": days("as_of,account,amount", "OAK-D,1e7", "OAK-D,1e6")}, ["The deposit of OAK-D fell 90.0%"]),
    (
        {"deposits": days("as_of,account,amount", "OAK-D,12345600", "OAK-D,1234560")},
        ["The deposit of OAK-D fell 90.0%"],
    ),
    ({"baskets": days("date,etf,security,weight", "FUND,ACME,1")}, []),
    (
        {"baskets": days("date,etf,security,weight", "FUND,X1,1")},
        ["No name in the basket of FUND matches a listed security"],
    ),
]


@pytest.mark.parametrize(("feeds", "expected"), EXAMPLES)
def test_what_is_suspect(feeds, expected):
    assert suspects(**feeds) == expected


def test_a_tolerance_is_a_parameter():
    assert suspects("[gsd.tolerances]\nyield_move = 50", **prices("NOTE", "100,", "95,")) == ["NOTE fell 5.0%"]


@pytest.mark.parametrize(("last", "count"), [(0, 0), (1, 12), (10, 12)])
def test_an_earlier_file_under_a_new_date(last, count):
    names = [f"S{number}" for number in range(12)]
    rows = [",".join(str(100 + place + 2 * day) for place in range(12)) for day in (1, 2, 3)]
    repeated = {0: ",".join(str(107 + place) for place in range(12)), 1: rows[2], 10: rows[0]}
    securities = "security,type\n" + "\n".join(f"{name},equity" for name in names)
    assert len(suspects(securities=securities, prices=days("date," + ",".join(names), *rows, repeated[last]))) == count


def test_the_real_market_is_suspect_only_for_its_old_and_missing_baskets():
    assert all("basket" in each for each in judged(sources_at([shared("books/real-market")], Hints())[0]))


@pytest.mark.parametrize(
    ("basket_of", "expected"),
    [("2026-01-26", []), ("2026-01-25", ["whose latest basket is of 2026-01-25"]), (None, ["which has no basket"])],
)
def test_a_held_fund_needs_a_basket_of_the_last_35_days(basket_of, expected):
    feeds = {"positions": days("as_of,account,security,quantity,contract_price", "OAK-E,FUND,1,100")}
    if basket_of:
        feeds["baskets"] = f"date,etf,security,weight\n{basket_of},FUND,ACME,1"
    assert suspects(**feeds) == [f"OAK-E holds FUND, {each}" for each in expected]
    assert suspects('[nscc.gap_risk]\nmethod = "direct"', **feeds) == []


@pytest.mark.parametrize(("rest", "said"), [(0.39, "89.0%"), (0.4, ""), (0.6, ""), (0.61, "111.0%")])
def test_a_basket_that_is_not_whole_is_suspect_where_it_is_looked_through(rest, said):
    baskets = f"date,etf,security,weight\n2026-03-02,FUND,ACME,0.5\n2026-03-02,FUND,X1,{rest}"
    assert suspects(baskets=baskets) == [f"The weights in the basket of FUND add up to {said}"] * bool(said)
    assert suspects('[nscc.gap_risk]\nmethod = "direct"', baskets=baskets) == []
    bond_fund = "security,type,category\nACME,equity,\nFUND,etf,etp_fixed_income"
    assert suspects(baskets=baskets, securities=bond_fund) == []


@pytest.mark.parametrize(
    ("maturity", "tenor", "expected"),
    [
        ("2041-02-15", "7 Yr", []),
        ("2041-03-15", "7 Yr", ["The yields end at 10 Yr on 2026-03-02"]),
        ("2056-02-15", "20 Yr", []),
    ],
)
def test_a_curve_must_reach_20_years_if_a_held_bond_has_over_15_left(maturity, tenor, expected):
    securities = f"security,type,coupon,maturity\nBOND,treasury,4,{maturity}"
    yields = days(f"date,2 Yr,10 Yr,{tenor}", "4,4,4")
    assert suspects(securities=securities, yields=yields, **held("BOND,1e6,100")) == expected
    assert suspects(securities=securities, yields=yields) == []


def test_a_share_marked_diversified_is_suspect():
    positions = days("as_of,account,security,quantity,contract_price", "OAK-E,ACME,1,100")
    found = suspects(securities="security,type,diversified\nACME,equity,yes", positions=positions)
    assert found == ["OAK-E holds ACME, a share that is marked diversified"]
