"""What a member computes on demand uses nothing of another member's.

FUND holds 4bn of NOTE at ALDER, with a VaR of 2m. Alone, its MLA Charge is 6,388,225.10; on 2bn it is 2,000,000.
"""

import re
from dataclasses import replace
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import transaction

from charges.engine.run import compute_amounts
from charges.feeds.store import book
from charges.runs.explain.scope import Scope
from charges.runs.models import current
from charges.studies.attribution import drivers
from charges.studies.attribution.causes import attribute
from charges.studies.what_if.single import OTHER_SPONSORS_NOTE
from charges.studies.what_if.starting_point import market_of, start_of
from tests.charges.portal.test_privacy import readable
from tests.charges.studies.attribution.test_causes import snapshot
from tests.charges.studies.what_if.test_candidates import BATCH, ONE
from tests.charges.studies.what_if.test_single import NO_ROWS, after
from tests.desk import REFERENCE, text_of

FUND = {"account": "ALDER-S", "participant": "FUND"}
MONDAY, TUESDAY = "2026-03-02", "2026-03-03"
QUANTITIES = (-12e9, -4e9, -2e9, 0, 9e9)
METHODS = ("consolidated", "excess_amount")


def close(desk, day, own, at_birch):
    held = {"ALDER-D,,NOTE": 1e8, "ALDER-S,FUND,NOTE": own} | {f"BIRCH-S,FUND,{name}": par for name, par in at_birch}
    var = {"ALDER-D,": 3e6, "ALDER-S,FUND": 2e6} | ({"BIRCH-S,FUND": 6e6} if at_birch else {})
    desk.at(f"{day} 18:00")
    desk.deliver(**snapshot(day, held, var) | {"prices": f"as_of,security,price\n{day},NOTE,100\n{day},BOND,100"})
    return desk.run()[-1]


def open_desk(desk, method):
    parameters = f"""[[gsd.var]]
        effective = {MONDAY}
        horizon_days = 4
        [[gsd.mla]]
        effective = {MONDAY}
        method = "{method}" """
    desk.deliver(parameters, **REFERENCE)


def trade(quantity, security="NOTE"):
    return {"security": security, "quantity": quantity}


def all_that_alder_can_ask(desk):
    """Each question's whole answer, less the run's id."""
    api, browser, run = desk.api(desk.alder), desk.browser(desk.alder), current().first()
    trades = [trade(quantity, name) for quantity in QUANTITIES for name in ("NOTE", "BOND")]
    file = "\n".join(["security,quantity", *(f"{each['security']},{each['quantity']:.0f}" for each in trades)])

    def page(form, query=""):
        return browser.post(f"/portal/what-if/{query}", NO_ROWS | FUND | form)

    answers = {str(each): api.post(ONE, FUND | {"trades": [each]}) for each in trades}
    for factor, move in (("Curve", -2000), ("BOND", 1000), ("NOTE", -90)):
        answers[f"shock to {factor}"] = api.post(ONE, FUND | {"shocks": [{"factor": factor, "move": move}]})
    answers |= {
        "batch": api.post(BATCH, FUND | {"candidates": trades}),
        "typed": page({"trades-TOTAL_FORMS": 1, "trades-0-security": "NOTE", "trades-0-quantity": "-12bn"}),
        "typed shock": page({"shocks-TOTAL_FORMS": 1, "shocks-0-factor": "NOTE", "shocks-0-move": "-90%"}),
        "candidates": page({"candidates": SimpleUploadedFile("each.csv", file.encode())}, "?export=csv"),
    }
    for query in ("why/?", "why/?account=ALDER-S&participant=FUND", "?account=ALDER-S&participant=FUND&component=mla"):
        answers[query] = browser.get(f"/portal/runs/{run.pk}/{query}&export=xlsx")
    assert {answer.status_code for answer in answers.values()} == {200}
    answers["unknown"] = api.post(ONE, FUND | {"trades": [trade(1, "NOPE")]})
    answers["too large"] = api.post(BATCH, FUND | {"candidates": [trade(1e15) | {"contract_price": 1e9}]})
    return {
        asked: text_of(answer) if asked.startswith("typed") else re.sub(r'"run":\d+', "", readable(answer))
        for asked, answer in answers.items()
    }


@pytest.mark.parametrize("method", METHODS)
def test_a_member_cannot_tell_apart_books_that_differ_only_in_another_members_positions(desk, method):
    """None of these adds to ALDER's stored charge. In each, FUND is at BIRCH on the other side, or not at all."""
    seen = []
    for at_birch in ([], [("NOTE", -3e9)], [("NOTE", -5e9), ("BOND", 7e9)]):
        with transaction.atomic():
            open_desk(desk, method)
            close(desk, MONDAY, 3e9, at_birch)
            close(desk, TUESDAY, 4e9, at_birch)
            seen.append(all_that_alder_can_ask(desk))
            transaction.set_rollback(True)
        book.forget()
    assert [asked for other in seen[1:] for asked in other if other[asked] != seen[0][asked]] == []


@pytest.mark.parametrize(("method", "fixed"), [("consolidated", 2_811_774.90), ("excess_amount", 1_405_887.45)])
def test_the_part_from_other_sponsors_stays_at_the_runs_figure(desk, method, fixed):
    open_desk(desk, method)
    close(desk, MONDAY, 4e9, [("NOTE", 4e9)])
    member, staff = desk.api(desk.alder), desk.api(desk.viewer)
    for quantity, alone in ((0, 6_388_225.10), (-2e9, 2_000_000), (-4e9, 0)):
        single = member.post(ONE, FUND | {"trades": [trade(quantity)]}).json()
        (cost,) = member.post(BATCH, FUND | {"candidates": [trade(quantity)]}).json()["results"]
        assert after(single)["mla"] == round(alone + fixed, 2)
        assert float(cost["after"]) == after(single)["total"]
        assert OTHER_SPONSORS_NOTE in single["notes"] and OTHER_SPONSORS_NOTE in cost["notes"]
    whole = staff.post(ONE, FUND | {"trades": [trade(-4e9)]}).json()
    assert (after(whole)["mla"], after(whole, "mla_elsewhere")) == (0, {"BIRCH-S": 5_588_225.10})
    assert OTHER_SPONSORS_NOTE not in whole["notes"] + member.post(ONE, {"account": "ALDER-D"}).json()["notes"]


def test_that_part_stays_in_a_portfolio_with_neither_positions_nor_a_fed_var(desk):
    open_desk(desk, "consolidated")
    market = market_of(close(desk, MONDAY, 4e9, [("NOTE", 4e9)]))
    start = start_of(market, Scope("ALDER", **FUND), for_staff=False)
    emptied = replace(market.inputs, var=start.var.clear(), mla_from_other_sponsors=start.mla_from_other_sponsors)
    charges = compute_amounts(emptied, start.state)
    assert charges.select("account", "mla", "total").rows() == [("ALDER-S", 281_177_490, 281_177_490)]


def test_a_members_explanation_never_sets_its_new_positions_against_anothers_old_ones(desk):
    open_desk(desk, "consolidated")
    earlier = close(desk, MONDAY, 4e9, [("NOTE", 4e9)])
    later = close(desk, TUESDAY, 2e9, [("NOTE", -1e9)])
    scope = Scope("ALDER", **FUND)
    changes = attribute(earlier, later, scope)
    assert list(changes["mla"].steps.values()) == [0, -7_200_000, 0, 0]
    trades = drivers.trades(earlier, later, scope, changes["total"])
    assert (trades.largest[0].effect, trades.of_others) == (Decimal("-4388225.10"), Decimal("-2811774.90"))
    page = desk.browser(desk.alder).get(f"/portal/runs/{later.pk}/why/?account=ALDER-S&participant=FUND")
    assert "4,388,225" in text_of(page) and "at other sponsors counts as positions" in text_of(page)
