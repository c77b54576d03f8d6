"""Factors in the store. ALDER-D is long $100m of LINKER from a contract price of 101, so it has lost 1m × its ratio."""

import pytest

from charges.calls.ledger.standing import standings
from charges.desk import verify
from charges.desk.suspects import settling
from charges.runs.explain import movers
from charges.runs.models import Run, current
from charges.runs.suspects import unsettled
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from tests.charges.calls import pledged
from tests.desk import REFERENCE, cycle

SECURITIES = REFERENCE["securities"] + "\nLINKER,tips,1,2033-01-15"


def close(day, factor=None):
    return {
        "prices": [{"as_of": day, "security": "LINKER", "price": 100, "factor": factor}],
        "positions": f"as_of,account,security,quantity,contract_price\n{day},ALDER-D,LINKER,100000000,101",
        "var": f"as_of,account,var\n{day},ALDER-D,3000000",
    }


def values():
    return [round(movers.held_in(run)["value"].item()) for run in current(kind="cycle").order_by("as_of")]


def problems():
    verify.forget_cached_files()
    return verify.check(verify.Piece("runs", tuple(Run.objects.exclude(manifest="").values_list("pk", flat=True))))


@pytest.fixture
def week(desk):
    desk.open_book(securities=SECURITIES, **close("2026-03-02", 1.2))
    for day, factor in (("2026-03-03", None), ("2026-03-04", None), ("2026-03-05", 1.201)):
        desk.at(f"{day} 18:00")
        desk.deliver(**close(day, factor))
        desk.run()
    return desk


def test_a_corrected_factor_reruns_every_run_that_carried_it_and_all_verify(week):
    assert values() == [120_000_000, 120_000_000, 120_000_000, 120_100_000]
    week.deliver(prices=close("2026-03-02", 1.199)["prices"])
    week.run()
    assert values() == [119_900_000, 119_900_000, 119_900_000, 120_100_000]
    assert not unsettled() and not problems().problems


def test_a_price_that_is_corrected_with_no_factor_keeps_that_of_its_own_time(week):
    week.deliver(prices="as_of,security,price\n2026-03-05,LINKER,99.9")
    week.run()
    assert values()[-1] == 119_979_900
    assert not problems().problems


def test_a_factor_is_found_behind_many_prices_without_one(week):
    week.at("2026-03-06 18:00")
    for minute in range(10, 22):
        week.deliver(prices=f"as_of,security,price\n2026-03-06 09:{minute},LINKER,100")
    week.deliver(**close("2026-03-06"))
    week.run()
    assert values()[-1] == 120_100_000
    assert not problems().problems


def test_a_missing_ratio_is_keyed_in_from_its_suspect(desk):
    desk.open_book(securities=SECURITIES, **close("2026-03-02"))
    suspect = unsettled().get()
    assert values() == [210_000_000]
    assert suspect.bearings.get().accounts == ["ALDER-D"]
    ((label, finding),) = settling.keyable(suspect)
    assert label == "Factor of LINKER"
    settling.key_in(desk.analyst, suspect, {finding: "1.2"}, "From the Treasury's table.")
    approvals.approve(desk.approver, Proposal.objects.get(status=Proposal.Status.PENDING))
    desk.run()
    assert values() == [120_000_000]
    assert not unsettled() and not problems().problems


def test_the_ledger_counts_a_pledged_pool_only_once_it_has_had_a_factor(desk):
    def priced(day, factor=None):
        bare = [{"as_of": day, "security": name, "price": 100} for name in ("NOTE", "BOND")]
        return cycle(day) | {"prices": [*bare, {"as_of": day, "security": "POOL", "price": 100, "factor": factor}]}

    collateral = pledged.holding("2026-03-02", CASH=5_000_000, POOL=1_000_000)
    desk.open_book(securities=pledged.SECURITIES, collateral=collateral, **priced("2026-03-02"))
    held = [standings(["ALDER-D"])[0].held]
    for day, factor in (("2026-03-03", 0.5), ("2026-03-04", None)):
        desk.at(f"{day} 18:00")
        desk.deliver(**priced(day, factor))
        desk.run()
        held.append(standings(["ALDER-D"])[0].held)
    assert held == [5_000_000, 5_465_000, 5_465_000]
