"""A pending request of every kind. Each case sets up an empty desk, and returns its request.

`moves` is worked out by hand, in dollars: how far approval moves one account's requirement, what it owes and what it
holds; and how far it moves that account's next check, and its requirement on a later day.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from charges.bank import assignments
from charges.bank.models import BankEntry
from charges.bank.reconciliation import accepting
from charges.bank.reconciliation.overview import Overview
from charges.calls.lifecycle import release, staff_calls
from charges.calls.models import Call, Movement
from charges.calls.movements import service as movements
from charges.calls.payments import recording, reversals
from charges.calls.relief import extensions, lowering, many_calls, waivers
from charges.desk.deliveries import intake, withdrawal
from charges.desk.layouts import remembering
from charges.desk.suspects import settling
from charges.feeds.models import Delivery, KnownLayout
from charges.feeds.sources import Source
from charges.feeds.store.layouts import readings_of
from charges.runs.suspects import unsettled
from charges.stress.disclosure import publishing
from charges.stress.disclosure.quarter import Quarter
from margin_admin.clock import AsOf
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration, confirming
from margin_admin.webhooks import endpoints
from members.models import Account
from parameters import adoption, changes, notices, versions
from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay
from parameters.schedules.rules.declarations import Special, VolatileMarket
from tests.books import csv_text
from tests.charges.calls import crowd
from tests.charges.calls.cycle_waivers import morning as wild
from tests.charges.desk.layouts import files as layouts
from tests.desk import cycle
from tests.parameters import forms
from tests.parameters.test_adoption import migrate

M = 1_000_000
WHY = "We checked it with the member."
TUESDAY = "2026-03-03"


@dataclass(frozen=True)
class Case:
    kind: str
    ask: Callable[..., Proposal]
    moves: dict[str, int]
    account: str
    is_large: bool  # its files are left to a worker


CASES: dict[str, Case] = {}


def case(kind, account="ALDER-D", is_large=False, **moves):
    def register(ask):
        CASES[ask.__name__] = Case(kind, ask, moves, account, is_large)
        return ask

    return register


def at(time):
    return AsOf.parse(f"{TUESDAY} {time}").instant


def dealer():
    return Account.objects.get(pk="ALDER-D")


def newest():
    return Proposal.objects.filter(status="pending").latest("id")


def grant(desk, proposal):
    """Approves it as often as it needs, and does the jobs that follow."""
    deciders = [desk.approver, desk.senior, *User.objects.filter(role="administrator")]
    for decider in deciders:
        proposal.refresh_from_db()
        if proposal.status == "pending" and not approvals.obstacle(decider, proposal):
            approvals.approve(decider, proposal, "Checked.")
    desk.work()
    proposal.refresh_from_db()
    assert proposal.status == "approved"


def called(desk, deposit=10 * M):
    """ALDER-D must hold $3m, has lost $2m by 09:15, and has been told."""
    desk.open_book(deposit)
    desk.move(f"{TUESDAY} 09:15", 98)
    call = Call.objects.get(account="ALDER-D", cause="check")
    release.release(desk.analyst, call)
    desk.work()
    call.refresh_from_db()
    return call


def morning(desk):
    desk.open_book()
    desk.at(f"{TUESDAY} 08:00")


def upload(by, **feeds):
    sources = [Source(f"{feed}.csv", csv_text(rows).encode()) for feed, rows in feeds.items()]
    return intake.submit(by, sources, WHY).proposal


def price(figure, time="09:15", security="NOTE"):
    return f"as_of,security,price\n{TUESDAY} {time},{security},{figure}"


# Calls


@case("relief", required=-2 * M, owed=-2 * M)
def a_waiver(desk):
    return waivers.request_relief(desk.analyst, called(desk), "other", WHY).proposal


@case("relief", required=-1_500_000, owed=-1_500_000)
def a_reduction(desk):
    return waivers.request_relief(desk.analyst, called(desk), "other", WHY, Decimal(500_000)).proposal


@case("relief", required=-1_500_000, owed=-1_500_000)
def a_reduction_that_sends_a_call_in_review(desk):
    desk.open_book()
    desk.move(f"{TUESDAY} 09:15", 98)
    return waivers.request_relief(desk.analyst, desk.call, "other", WHY, Decimal(500_000)).proposal


@case("extension")
def an_extension(desk):
    return extensions.request_extension(desk.analyst, called(desk), at("14:00"), WHY)


@case("extension_of_all")
def an_extension_of_every_deadline(desk):
    called(desk)
    return extensions.request_extension_of_all(desk.analyst, "GSD", at("14:00"), WHY)


@case("joint_relief", "M00-00", required=-M, owed=-M)
def half_off_sixty_calls(desk):
    crowd.sixty_calls(desk)
    return many_calls.request_relief(desk.analyst, list(Call.objects.all()), Decimal(50), "other", WHY)


@case("joint_extension")
def a_joint_extension(desk):
    return many_calls.request_extension(desk.analyst, [called(desk)], at("14:00"), WHY)


@case("lowering", owed=-500_000)
def lowering_after_a_feeds_correction(desk):
    call = called(desk)
    desk.deliver(prices=price(98.5))
    desk.work()
    call.refresh_from_db()
    return lowering.request_lowering(desk.analyst, call, WHY)


@case("staff_call", required=800_000, owed=800_000)
def a_call_by_the_staff(desk):
    desk.open_book()
    desk.move(f"{TUESDAY} 09:15", 99.2)
    return staff_calls.request(desk.analyst, dealer(), "", Decimal(800_000), WHY)


@case("cycle_waiver", "ALDER-N", required=-4_800_000, owed=-4_800_000)
def a_waiver_of_the_premium(desk):
    """It is 80% of a premium of $6m."""
    wild.open_wild_morning(desk)
    return wild.ask(desk).proposal


# Money


@case("payment", owed=-1_200_000, held=1_200_000)
def a_part_payment(desk):
    return recording.report_payment(desk.analyst, called(desk), Decimal(1_200_000), "Wire 1").request


@case("payment_reversal", owed=2 * M, held=-2 * M)
def a_recalled_payment(desk):
    payment = recording.report_payment(desk.feed, called(desk), Decimal(2 * M), "Wire 1").payment
    desk.wait(1)
    return reversals.request_reversal(desk.analyst, payment, WHY)


@case("movement", held=-M)
def a_members_return(desk):
    morning(desk)
    return movements.request(desk.alder, dealer(), {"CASH": -M})


@case("movement")
def a_deposit(desk):
    morning(desk)
    return movements.request(desk.analyst, dealer(), {"CASH": M})


@case("movement_cancellation", held=M)
def a_cancelled_return(desk):
    grant(desk, a_members_return(desk))
    return movements.request_cancellation(desk.analyst, Movement.objects.get(), WHY)


def as_in_0_2_0(desk, by, kind, **asked):
    morning(desk)
    return approvals.propose(by, kind, "A return", WHY, {"account": "ALDER-D", "member": "ALDER"} | asked)


@case("collateral_of_a_member", held=-M)
def a_members_return_of_0_2_0(desk):
    return as_in_0_2_0(desk, desk.alder, "collateral_of_a_member", legs={"CASH": -M})


@case("collateral_by_the_staff", held=-M)
def the_staffs_return_of_0_2_0(desk):
    return as_in_0_2_0(desk, desk.analyst, "collateral_by_the_staff", legs={"CASH": -M})


@case("excess_return", held=-M)
def a_return_of_excess_of_0_2_0(desk):
    return as_in_0_2_0(desk, desk.analyst, "excess_return", amount=str(M))


def cancelled_as_in_0_2_0(desk, kind, name, record):
    morning(desk)
    asked = movements.request(desk.alder, dealer(), {"CASH": -M})
    approvals.withdraw(desk.alder, asked)
    stored = {"legs": {"CASH": -M}, "returned": M, "asked_at": asked.created_at, "formerly": f"calls.{record} 7"}
    Movement.objects.create(account=dealer(), proposal=asked, **stored)
    desk.deliver(deposits=f"as_of,account,amount\n{TUESDAY} 07:00,ALDER-D,{10 * M}")
    return approvals.propose(desk.analyst, kind, "Cancel it", WHY, {name: 7})


@case("collateral_cancellation", held=M)
def a_cancelled_change_of_0_2_0(desk):
    return cancelled_as_in_0_2_0(desk, "collateral_cancellation", "change", "collateralchange")


@case("excess_return_cancellation", held=M)
def a_cancelled_return_of_0_2_0(desk):
    return cancelled_as_in_0_2_0(desk, "excess_return_cancellation", "return", "excessreturn")


# The bank


def wired(desk, remittance):
    called(desk)
    desk.at(f"{TUESDAY} 09:40")
    desk.deliver(bank=f"booked_at,bank_reference,amount,remittance\n{TUESDAY} 09:30,FW-1,{2 * M},{remittance}")
    desk.wait(1)
    return BankEntry.objects.get()


@case("bank_assignment", owed=-2 * M, held=2 * M)
def an_assigned_wire(desk):
    return assignments.request_assignment(desk.analyst, wired(desk, "Margin"), WHY, account="ALDER-D")


@case("bank_undoing", owed=2 * M, held=-2 * M)
def an_undone_match(desk):
    return assignments.request_undoing(desk.analyst, wired(desk, "ALDER-D"), WHY)


@case("break_acceptance")
def an_accepted_break(desk):
    desk.open_book()
    desk.deliver(bank_statements=f"closed_at,closing\n2026-03-02,{30 * M - 25}")
    desk.tick()
    (found,) = Overview.latest().breaks
    return accepting.request_acceptance(desk.analyst, found.key, WHY)


# Input


@case("delivery", required=-500_000, owed=-500_000)
def a_corrected_price(desk):
    called(desk)
    return upload(desk.analyst, prices=price(98.5))


@case("delivery", required=-500_000, owed=-500_000, is_large=True)
def a_correction_that_a_worker_stores(desk):
    return a_corrected_price(desk)


@case("delivery", required=M, owed=M)
def a_correction_that_raises_a_call(desk):
    called(desk)
    return upload(desk.analyst, prices=price(97))


@case("delivery", required=M)
def a_corrected_close_with_a_check_after_it(desk):
    called(desk)
    return upload(desk.analyst, var=f"as_of,account,var\n2026-03-02,ALDER-D,{4 * M}")


@case("delivery", owed=-2 * M, held=2 * M)
def a_balance_that_pays_a_call(desk):
    called(desk)
    desk.at(f"{TUESDAY} 09:40")
    return upload(desk.analyst, deposits=f"as_of,account,amount\n{TUESDAY} 09:30,ALDER-D,{12 * M}")


@case("delivery", next_check=1_500_000)
def a_price_that_no_check_has_read(desk):
    called(desk)
    desk.at(f"{TUESDAY} 09:21")
    return upload(desk.analyst, prices=price(96.5, "09:20"))


@case("delivery", required=-500_000, owed=-500_000, next_check=2 * M)
def a_correction_with_a_newer_price(desk):
    """The loss is $3.5m, of which the corrected check charges $1.5m."""
    called(desk)
    desk.at(f"{TUESDAY} 09:21")
    return upload(desk.analyst, prices=f"{price(98.5)}\n{TUESDAY} 09:20,NOTE,96.5")


@case("delivery", next_check=1_500_000)
def a_new_price_after_a_waiver(desk):
    """Of the loss of $3.5m, $2m is waived."""
    grant(desk, a_waiver(desk))
    desk.at(f"{TUESDAY} 09:21")
    return upload(desk.analyst, prices=price(96.5, "09:20"))


@case("delivery", later=-200_000)
def a_cycle_that_has_not_run(desk):
    desk.open_book()
    desk.at(f"{TUESDAY} 11:55")
    return upload(desk.analyst, **cycle(f"{TUESDAY} 12:00", var=2_800_000))


@case("withdrawal", required=-2 * M, owed=-2 * M)
def a_withdrawn_price(desk):
    desk.open_book()
    desk.at(f"{TUESDAY} 09:16")
    wrong = desk.deliver(prices=price(98))
    desk.run()
    release.release(desk.analyst, desk.call)
    desk.work()
    return withdrawal.request(desk.analyst, wrong, WHY)


@case("suspect_confirmation", required=-37 * M)
def a_confirmed_fall_in_var(desk):
    desk.open_book(deposit=45 * M, **cycle("2026-03-02", var=40 * M))
    desk.at(f"{TUESDAY} 12:00")
    desk.deliver(**cycle(f"{TUESDAY} 12:00", var=3 * M))
    desk.run()
    return settling.confirm(desk.analyst, unsettled().get(), WHY)


@case("remember_answers")
def answers_to_remember(desk):
    desk.open_book()
    desk.at(f"{TUESDAY} 11:00")
    layouts.post(desk, desk.feed, layouts.collateral(), only="Bucket=Free")
    delivery = Delivery.objects.latest("id")
    (reading,) = readings_of(delivery)
    return remembering.ask_to_remember(desk.analyst, delivery, reading.layout, reading.layout.answers, WHY)


@case("forget_answers")
def answers_to_forget(desk):
    grant(desk, answers_to_remember(desk))
    return remembering.ask_to_forget(desk.analyst, KnownLayout.objects.get(), WHY)


# Parameters and what is published


def proposed(desk, schedule, **typed):
    answer = forms.propose(desk, "GSD", schedule, **typed)
    assert answer.status_code == 302, answer.content
    return newest()


@case("schedule", later=2 * M)
def a_higher_minimum_from_next_month(desk):
    morning(desk)
    return proposed(desk, "minimum", amount=5 * M, effective="2026-04-01")


@case("schedule")
def a_volatile_market(desk):
    morning(desk)
    return proposed(desk, "volatile_market", effective="2026-03-04", until="2026-03-20", dollar_threshold=500_000)


@case("schedule_closing")
def an_early_end(desk):
    grant(desk, a_volatile_market(desk))
    desk.at("2026-03-05 08:00")
    declared = versions.standing(schedule=VolatileMarket.key).get()
    return changes.propose_closing(desk.analyst, declared, WHY, dt.date(2026, 3, 6))


@case("schedule_closing", later=-500_000)
def a_special_charge_that_never_starts(desk):
    morning(desk)
    grant(
        desk, proposed(desk, "special", effective="2026-03-10", until="2026-03-20", account="ALDER-D", amount=500_000)
    )
    return changes.propose_closing(desk.analyst, versions.standing(schedule=Special.key).get(), WHY, None)


@case("edition")
def a_new_edition(desk):
    morning(desk)
    migrate()
    return adoption.submit(desk.analyst, 2027, dt.date(2026, 4, 1), WHY, {})


@case("calendar", required=450_000)
def a_closure(desk):
    """Monday's close then carries the Holiday Charge, of 15% of the VaR Charge."""
    morning(desk)
    return closures.propose(desk.analyst, "bond", SpecialDay(dt.date(2026, 3, 4), "A storm", closed=True), WHY)


@case("notice")
def a_notice(desk):
    called(desk)
    wording = notices.wording("GSD", "general", "A drill", "It is on Saturday.", None)
    return approvals.submit(desk.analyst, notices.propose(desk.analyst, wording, WHY))


@case("disclosure")
def a_disclosure(desk):
    desk.open_book()
    desk.at("2026-04-02 09:00")
    return publishing.propose(desk.analyst, Quarter(2026, 1), "4", WHY).proposal


# Users


@case("role")
def a_new_role(desk):
    called(desk)
    other = administration.add(COMMAND_LINE, "second_administrator", "second_administrator@house.example")
    administration.ask_for_role(COMMAND_LINE, other, "administrator")
    return administration.ask_for_role(desk.administrator, desk.viewer, "analyst", reason=WHY)


@case("user_confirmation")
def a_confirmed_user(desk):
    called(desk)
    added = administration.add(desk.administrator, "third_approver", "third_approver@house.example")
    administration.ask_for_role(desk.administrator, added, "approver", reason=WHY)
    return Proposal.objects.filter(status="pending").first() or confirming.ask_to_confirm(
        desk.administrator, added, WHY
    )


@case("token_confirmation")
def a_feeds_token(desk):
    called(desk)
    administration.issue_token(desk.administrator, desk.feed, 30)
    return newest()


@case("webhook")
def a_webhook(desk):
    called(desk)
    endpoints.add(desk.administrator, desk.viewer, "https://hooks.example/", WHY)
    return newest()
