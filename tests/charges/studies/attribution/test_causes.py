import datetime as dt

import polars as pl
import pytest

from charges.desk.deliveries.intake import deliver
from charges.feeds.store.book import current_book
from charges.feeds.store.originals import source_of_frame
from charges.runs.explain.scope import Scope
from charges.runs.models import current
from charges.runs.store.results import outcome_of
from charges.studies.attribution import drivers
from charges.studies.attribution.causes import attribute
from margin_admin.clock import AsOf
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.pages.links import staff_url
from margin_admin.units import dollars
from tests.books import CASES, shared
from tests.desk import REFERENCE, text_of

NOON, CLOSE, NEXT = "2026-03-02 12:00", "2026-03-02", "2026-03-03"
SCOPES = (Scope("ALDER", "ALDER-S", "FUND"), Scope("ALDER", "ALDER-S"), Scope("ALDER"), Scope())
HELD = {"ALDER-D,,NOTE": 9e9, "ALDER-S,FUND,NOTE": 8e9, "BIRCH-S,FUND,NOTE": 8e9}
VAR = {"ALDER-D,": 40e6, "ALDER-S,FUND": 60e6, "BIRCH-S,FUND": 70e6}
# ALDER pays a capital premium, so each of its portfolios moves the others.
THIN = REFERENCE | {"members": REFERENCE["members"].replace("9000000000", "50000000", 1)}


def snapshot(as_of, held=HELD, var=VAR, price=100):
    return {
        "prices": f"as_of,security,price\n{as_of},NOTE,{price}",
        "positions": "as_of,account,participant,security,quantity,contract_price\n"
        + "\n".join(f"{as_of},{key},{par},100" for key, par in held.items()),
        "var": "as_of,account,participant,var\n" + "\n".join(f"{as_of},{key},{each}" for key, each in var.items()),
    }


def causes(scope, division="GSD"):
    """Those that are not zero, between the last two cycles, once they are seen to add up to the stored totals."""
    later, earlier = current(division=division, kind="cycle")[:2]
    changes = attribute(earlier, later, scope, for_staff=True)
    total = changes.pop("total")
    own = pl.col("account").str.starts_with(scope.account or scope.member) & pl.col("participant").str.starts_with(
        scope.participant
    )
    stored = [dollars(outcome_of(run).tables["charges"].filter(own)["total"].sum()) for run in (earlier, later)]
    assert [total.before, total.after] == stored and sum(total.steps.values()) == stored[1] - stored[0]
    for cause, amount in total.steps.items():
        assert sum(each.steps[cause] for each in changes.values()) == amount
    causes = total.steps
    causes["Market and time"] = causes.pop("Market") + causes.pop("Calendar and history")
    return {cause for cause, amount in causes.items() if amount}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"held": HELD | {"ALDER-S,FUND,NOTE": 12e9}, "var": VAR | {"ALDER-S,FUND": 90e6}}, "Positions"),
        ({"held": HELD | {"ALDER-D,,NOTE": 18e9}, "var": VAR | {"ALDER-D,": 80e6}}, "Positions"),
        ({"price": 104, "var": VAR | {"ALDER-S,FUND": 66e6}}, "Market and time"),
    ],
    ids=["its own trade", "a trade in the member's other account", "a price"],
)
@pytest.mark.slow
def test_a_pure_change_falls_wholly_to_its_cause(desk, change, cause):
    desk.deliver(**THIN | snapshot(NOON))
    desk.deliver(**snapshot(CLOSE, **change))
    desk.run()
    assert [causes(scope) for scope in SCOPES] == [{cause}] * 4


@pytest.mark.slow
def test_a_new_version_and_an_entered_charge_fall_to_parameters(desk):
    versions = f"""[[gsd.mla]]
        effective = {NEXT}
        proportion = 0.5
        [[gsd.special]]
        effective = {NEXT}
        until = {NEXT}
        account = "ALDER-D"
        amount = 777"""
    desk.at(f"{NEXT} 18:00")
    desk.deliver(versions, **THIN | snapshot(CLOSE))
    desk.deliver(**snapshot(NEXT))
    desk.run()
    assert [causes(scope) for scope in SCOPES] == [{"Parameters"}] * 4


@pytest.mark.slow
def test_portfolios_and_securities_that_come_or_go_fall_to_positions(desk):
    desk.deliver(**THIN | snapshot(NOON))
    desk.run()
    held = {"ALDER-S,NEW,FRESH": 9e9, "ALDER-D,,NOTE": 9e9, "BIRCH-S,FUND,NOTE": 8e9}
    later = snapshot(CLOSE, held, {"ALDER-S,NEW": 5e6, "ALDER-D,": 40e6, "BIRCH-S,FUND": 70e6})
    desk.deliver(
        members="member,name,kind\nNEW,Sample Newcomer,sponsored",
        relationships="account,participant\nALDER-S,NEW",
        securities="security,type,coupon,maturity\nFRESH,treasury,4,2036-02-15",
        **later | {"prices": f"{later['prices']}\n{CLOSE},FRESH,101"},
    )
    desk.run()
    scopes = (*SCOPES, Scope("ALDER", "ALDER-S", "NEW"), Scope("BIRCH"))
    assert [causes(scope) for scope in scopes] == [{"Positions"}] * 6
    page = desk.browser(desk.alder).get(f"/portal/runs/{current().first().pk}/why/?account=ALDER-S&participant=NEW")
    assert "Total at 2026-03-02 12:00 $0 " in text_of(page)


@pytest.mark.slow
def test_modelled_var_is_split_between_positions_and_market(desk):
    book = shared("books/real-market")
    desk.at("2026-03-24 18:00")
    desk.deliver_book(book)
    held = pl.read_csv(book / "positions.csv", infer_schema=False)
    smaller = held.with_columns(as_of=pl.lit("2026-03-24 12:00"), quantity=pl.col("quantity").cast(float) * 0.5)
    shares = pl.col("account").str.ends_with("-E")
    prices = pl.read_csv(book / "prices.csv", infer_schema=False).filter(as_of="2026-03-24")
    desk.deliver(
        positions=pl.concat(
            [smaller.filter(account="ALDER-D"), smaller.filter(shares).with_columns(as_of=pl.lit("2026-03-23"))]
        ).write_csv(),
        prices=prices.with_columns(as_of=pl.lit("2026-03-24 12:00")).write_csv(),
    )
    desk.run()
    assert causes(Scope("ALDER", "ALDER-S", "FUND1")) == causes(Scope()) == {"Positions"}
    assert causes(Scope(), "NSCC") == {"Positions", "Market and time"}


def test_the_page_compares_two_cycles_in_time_order_whichever_is_named(desk):
    desk.deliver_book(CASES / "mla")
    desk.run()
    later, earlier = current(kind="cycle")[:2]
    browser = desk.browser(desk.viewer)
    forwards, backwards = (
        browser.get(staff_url("change", one.pk, since=other.pk, export="csv")).content
        for one, other in ((later, earlier), (earlier, later))
    )
    assert forwards == backwards and b"MLA Charge" in forwards
    assert "There is no cycle before" in text_of(browser.get(staff_url("change", current().last().pk)))


def test_the_page_compares_with_the_last_close_and_ranks_members(desk):
    desk.at(f"{NEXT} 18:00")
    more = VAR | {"BIRCH-S,FUND": 75e6}
    for book in (REFERENCE | snapshot(CLOSE), snapshot(f"{NEXT} 12:00"), snapshot(NEXT, var=more)):
        desk.deliver(**book)
    desk.run()
    seen = text_of(desk.browser(desk.viewer).get(staff_url("change", current().first().pk)))
    ranking = seen.partition("By member")[2]
    assert f"Total at {CLOSE} close" in seen and ranking.index("BIRCH") < ranking.index("ALDER")


@pytest.mark.slow
def test_a_trade_is_found_among_securities_and_tenors_and_each_list_adds_up(desk):
    desk.deliver_book(shared("books/real-market"))
    desk.run()
    earlier = current(division="GSD", kind="cycle").first()
    held = current_book().snapshot("positions", "GSD", earlier.as_of)
    account, security = held.filter(participant="").sort("quantity").select("account", "security").row(-1)
    doubled = pl.when(account=account, security=security).then(2).otherwise(1) * pl.col("quantity")
    after = held.with_columns(as_of=AsOf(dt.date(2026, 3, 25)).stamp, quantity=doubled)
    deliver(COMMAND_LINE, [source_of_frame("positions", after)])
    later, scope = desk.run()[-1], Scope("", account)

    total = attribute(earlier, later, scope, for_staff=True)["total"]
    trades = drivers.trades(earlier, later, scope, total, for_staff=True)
    assert [(each.security, each.effect) for each in trades.largest] == [(security, total.steps["Positions"])]
    assert total.steps["Positions"] and not trades.of_others
    parts = drivers.var_parts(earlier, later, scope)
    charges = outcome_of(later).tables["charges"].filter(account=account)
    model = max(charges["simulated_var"][0], charges["filtered_var"][0]) / 100
    for table in (parts.securities, parts.tenors):
        assert table["part_now"].sum() == pytest.approx(model, abs=0.5)
