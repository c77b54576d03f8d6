"""Waivers in stored runs. ALDER has $20m of capital, so a VaR Charge of $40m draws a premium of $40m."""

from decimal import Decimal

import pytest
from django.urls import reverse

from charges.calls.cycle_waivers.service import request_waiver
from charges.calls.ledger.standing import standings
from charges.desk.pages.charts import requirement_chart
from charges.engine.addons.waived import waived_in
from charges.runs.explain.scope import Scope
from charges.runs.store.results import outcome_of
from charges.runs.suspects import unsettled
from charges.studies.attribution.causes import attribute
from margin_admin.cli import main
from margin_admin.governance import approvals
from parameters.models import ScheduleVersion
from tests.books import write_book
from tests.desk import REFERENCE, cycle, text_of
from tests.parameters.waivers import store_waivers

M = 1_000_000
MON, TUE, WED = "2026-03-02", "2026-03-03", "2026-03-04"


def waiver(first, last, share=0.75):
    return (
        f"[[gsd.waiver]]\neffective = {first}\nuntil = {last}\n"
        f'component = "excess_capital_premium"\nshare = {share}\naccounts = ["ALDER-D"]\n'
    )


def members(capital):
    return REFERENCE["members"].replace("9000000000", str(capital), 1)


def feeds(as_of, var):
    """Nothing else of ALDER's has any VaR, so that the premium is all ALDER-D's."""
    rows = cycle(as_of, var=var)
    return {name: "\n".join(line for line in text.splitlines() if "ALDER-S" not in line) for name, text in rows.items()}


def open_book(desk, waivers="", capital=20 * M, parameters="", deposit=200 * M):
    deposits = f"as_of,account,amount\n{MON},ALDER-D,{deposit}\n{MON},ALDER-S,{2 * M}\n{MON},BIRCH-S,{2 * M}"
    desk.deliver(parameters, **REFERENCE | feeds(MON, 40 * M) | {"members": members(capital), "deposits": deposits})
    store_waivers(waivers)
    return desk.run()[-1]


def run_cycle(desk, as_of, var):
    desk.at(f"{as_of} 18:00")
    desk.deliver(**feeds(as_of, var))
    return desk.run()[-1]


def now():
    (standing,) = standings(["ALDER-D"])
    return standing.required, standing.is_provisional


def page(desk, user, run, account, name="figures", **query):
    site = "portal" if user.member else "admin"
    url = reverse(f"{site}:{name}", args=[run.pk])
    response = desk.browser(user).get(url, {"account": account, **query})
    return text_of(response) if response.status_code == 200 else response.status_code


def test_a_stored_run_says_which_waiver_took_what_and_verifies(desk, verdict):
    run = open_book(desk, waiver(TUE, TUE, 0.5) + waiver(TUE, WED))
    larger = ScheduleVersion.objects.get(schedule="waiver", values__share=0.75)
    assert waived_in(outcome_of(run)).rows() == [("ALDER-D", "", "excess_capital_premium", larger.pk, 30 * M * 100)]
    assert now() == (50 * M, False)
    assert verdict()[0] == 0


def test_the_dashboards_chart_shows_what_is_waived_by_itself_and_adds_up(desk):
    run = open_book(desk, waiver(TUE, TUE))
    series = requirement_chart().series
    assert series["Waived"] == [-30 * M]
    assert sum(amount for (amount,) in series.values()) == run.totals["total"] / 100


def test_the_workings_and_the_statement_show_it_to_its_member_and_to_no_other(desk):
    run = open_book(desk, waiver(TUE, WED))
    for user in (desk.analyst, desk.alder):
        premium = page(desk, user, run, "ALDER-D", component="excess_capital_premium")
        assert "75% of it is waived in requirements due up to 2026-03-04" in premium
        row = "Excess Capital Premium 2026-03-03 2026-03-04 $40,000,000.00 75% −$30,000,000.00"
        assert row in page(desk, user, run, "ALDER-D", component="waived")
    statement = text_of(desk.browser(desk.alder).get(reverse("portal:statement"), {"date": MON}))
    assert "ALDER-D Waived −$30,000,000.00 charge" in statement
    for query in ({}, {"component": "total"}, {"component": "excess_capital_premium"}):
        assert "waive" not in page(desk, desk.birch, run, "BIRCH-S", participant="FUND", **query).lower()
    assert page(desk, desk.birch, run, "BIRCH-S", participant="FUND", component="waived") == 404


@pytest.mark.parametrize(("dates", "step"), [((WED, WED), -30 * M), ((TUE, TUE), 30 * M)], ids=["starts", "ends"])
def test_why_did_it_change_puts_a_waivers_start_or_end_under_parameters(desk, dates, step):
    earlier = open_book(desk, waiver(*dates))
    later = run_cycle(desk, TUE, 40 * M)
    steps = attribute(earlier, later, Scope("ALDER", "ALDER-D"))["waived"].steps
    assert steps == {"Calendar and history": 0, "Positions": 0, "Market": 0, "Parameters": step}
    response = desk.browser(desk.alder).get(reverse("portal:change", args=[later.pk]), {"account": "ALDER-D"})
    assert "Waived" in text_of(response)
    assert ("component=waived" in response.content.decode()) == (step < 0)


def test_a_what_if_waives_the_same_share_of_the_new_premium(desk):
    nscc = {
        "members": "member,name,kind,capital\nALDER,Sample Dealer Alder,direct,0",
        "accounts": "account,member,division,type\nALDER-D,ALDER,NSCC,cns",
        "securities": "security,type,illiquid\nTHIN,equity,yes",
        "prices": f"as_of,security,price\n{MON},THIN,100",
        "positions": f"as_of,account,security,quantity,contract_price\n{MON},ALDER-D,THIN,1000,100",
    }
    whole = "[nscc.excess_capital_premium]\nwith_haircut = true\n"
    desk.deliver(whole, **nscc)
    store_waivers(waiver(TUE, TUE).replace("gsd", "nscc"))
    run = desk.run()[-1]
    asked = {"run": run.pk, "account": "ALDER-D", "trades": [{"security": "THIN", "quantity": 1000}]}
    answer = desk.api(desk.alder).post("/api/v1/what-if/", asked).json()
    after = {each["name"]: Decimal(each["after"]) for each in answer["components"]}
    assert (after["excess_capital_premium"], after["waived"]) == (80_000, -60_000)


@pytest.mark.parametrize("dates", [(WED, WED), (TUE, TUE)], ids=["starts", "ends"])
def test_the_move_that_a_waiver_makes_is_not_suspect(desk, dates):
    """With no capital the premium is twice the VaR Charge, so waiving it all takes off two thirds."""
    limits = "[gsd.tolerances]\nrequirement_ratio = 1.5\nlarge_change = 1000000\n"
    open_book(desk, waiver(*dates, share=1), capital=0, parameters=limits)
    run_cycle(desk, TUE, 40 * M)
    assert not unsettled().exists()
    assert now() == (40 * M if WED in dates else 120 * M, False)


@pytest.mark.parametrize(
    ("dates", "floor", "is_restated"),
    [((WED, WED), 50 * M, True), ((TUE, WED), 50 * M, False), ((TUE, TUE), 80 * M, True)],
    ids=["it has started since", "it held then too", "it has ended since"],
)
def test_a_floor_has_the_waivers_of_the_doubted_cycle_on_the_sound_cycles_charges(
    desk, tmp_path, capsys, dates, floor, is_restated
):
    open_book(desk, waiver(*dates))
    run = run_cycle(desk, TUE, 3 * M)
    assert now() == (floor, True)
    (record,) = (
        desk.api(desk.alder).get("/api/v1/requirements/", {"run": run.pk, "account": "ALDER-D"}).json()["results"]
    )
    assert Decimal(record["floor"]) == floor
    assert ("with the waivers that hold at 2026-03-03 close" in record["notes"][0]) == is_restated

    both = {
        name: f"{text}\n{feeds(TUE, 3 * M)[name].partition(chr(10))[2]}" for name, text in feeds(MON, 40 * M).items()
    }
    book = write_book(tmp_path / "book", waiver(*dates), **REFERENCE | both | {"members": members(20 * M)})
    main(["calculate", str(book), "--out", str(tmp_path / "out")])
    assert f"A desk would not let ALDER-D fall to $3,000,000.00. {record['notes'][0]}" in capsys.readouterr().err


def test_a_waiver_that_starts_at_once_lowers_the_floor_and_the_call_that_rests_on_it(desk):
    open_book(desk, deposit=80 * M)
    desk.at(f"{TUE} 18:00")
    desk.deliver(deposits=f"as_of,account,amount\n{TUE},ALDER-D,{45 * M}")
    run_cycle(desk, TUE, 3 * M)
    desk.at(f"{WED} 07:00")
    assert (now(), standings(["ALDER-D"])[0].owed) == ((80 * M, True), 35 * M)
    asked = request_waiver(desk.analyst, "GSD", "excess_capital_premium", 0.75, "other", "It is not leverage.")
    for approver in (desk.approver, desk.senior):
        approvals.approve(approver, asked.proposal)
    desk.work()
    assert (now(), standings(["ALDER-D"])[0].owed) == ((50 * M, True), 5 * M)
