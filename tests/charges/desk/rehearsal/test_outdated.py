"""A request lapses when what it showed is no longer so, and only then."""

import pytest

from charges.desk.deliveries import intake, withdrawal
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.stress.disclosure import publishing
from charges.stress.disclosure.quarter import Quarter
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.rehearsal import service
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import TUESDAY, WHY, grant, price, upload
from tests.desk import cycle


def status(proposal):
    proposal.refresh_from_db()
    return proposal.status


def positions(par, account="ALDER-D", participant=""):
    held = {"security": "NOTE", "quantity": par, "contract_price": 100}
    return [{"as_of": "2026-03-02", "account": account, "participant": participant} | held]


def test_of_two_corrections_of_one_price_the_second_lapses_and_its_asker_is_told(called, mailoutbox):
    first = upload(called.analyst, prices=price(98.5))
    second = upload(called.second_analyst, prices=price(99))
    assert service.latest(second).effects.replaces == ["1 stored row of prices, as of 2026-03-03 09:15."]
    grant(called, first)
    called.tick()
    assert (status(second), second.deliveries.get().status) == ("lapsed", "dropped")
    (letter,) = [each for each in mailoutbox if each.subject.startswith("Lapsed")]
    assert letter.recipients() == [called.second_analyst.email] and "has changed since this preview" in letter.body


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [{"prices": price(98.5)}, {"prices": price(97, "09:16")}, {"positions": positions(90_000_000)}],
    ids=["a correction", "a new price", "a snapshot"],
)
def test_a_file_that_is_submitted_twice_is_stored_once(called, rows):
    first, second = upload(called.analyst, **rows), upload(called.analyst, **rows)
    grant(called, first)
    stored = Delivery.objects.filter(status="stored").count()
    with pytest.raises(Conflict, match="already stored"):
        approvals.approve(called.approver, second)
    assert (status(second), Delivery.objects.filter(status="stored").count()) == ("lapsed", stored)


@pytest.mark.slow
def test_an_addition_does_not_become_a_correction(called):
    asked = upload(called.analyst, prices=price(99, security="BOND"))
    called.deliver(prices=price(101, security="BOND"))
    called.tick()
    assert status(asked) == "lapsed"


@pytest.mark.slow
def test_nor_does_a_preview_that_is_submitted_later(called):
    preview = intake.save_preview(called.analyst, [Source("prices.csv", price(98.5).encode())])
    called.deliver(prices=price(97))
    with pytest.raises(Conflict, match="has changed since this preview"):
        intake.confirm(called.analyst, preview, WHY)


@pytest.mark.slow
def test_changes_to_other_rows_leave_it_standing(called):
    asked = upload(called.analyst, prices=price(98.5), positions=positions(90_000_000))
    called.deliver(prices=price(101, security="BOND"), positions=positions(2_000_000, "ALDER-S", "FUND"))
    called.tick()
    called.tick()
    assert (status(asked), service.jobs_of(asked).count()) == ("pending", 1)
    grant(called, asked)


@pytest.mark.slow
def test_a_second_withdrawal_of_one_delivery_lapses(desk):
    first = cases.a_withdrawn_price(desk)
    second = withdrawal.request(desk.second_analyst, Delivery.objects.get(pk=first.payload["delivery"]), WHY)
    grant(desk, first)
    desk.tick()
    assert status(second) == "lapsed"


@pytest.mark.slow
def test_an_outdated_disclosure_makes_way_for_a_new_one(desk):
    old = cases.a_disclosure(desk)
    desk.deliver(**cycle(TUESDAY))
    desk.run()
    new = publishing.propose(desk.analyst, Quarter(2026, 1), "4", WHY).proposal
    assert (status(old), status(new)) == ("lapsed", "pending")


@pytest.mark.slow
def test_a_disclosure_lapses_once_a_close_of_its_quarter_is_corrected(desk):
    desk.open_book()
    for day in (TUESDAY, "2026-04-01", "2026-04-02"):
        desk.at(f"{day} 18:00")
        desk.deliver(**cycle(day))
        desk.run()
    asked = publishing.propose(desk.analyst, Quarter(2026, 1), "4", WHY).proposal
    desk.deliver(var=f"as_of,account,var\n{TUESDAY},ALDER-D,4000000")
    with pytest.raises(Conflict, match="has since changed"):
        approvals.approve(desk.approver, asked)
    assert status(asked) == "lapsed"
