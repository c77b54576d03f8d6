"""Returns and changes of collateral in every state, made by release 0.2.0's own code and under its names."""

from decimal import Decimal
from importlib import import_module

import time_machine

import margin_admin.cli

assert margin_admin.cli.main(["migrate"]) == 0


def play(clock):
    from tests.calls.pledged import approved, ask, hold, open_with, standing

    from charges.calls.models import CollateralChange, ExcessReturn
    from margin_admin.governance import approvals
    from tests.desk import Desk

    changes = import_module("charges.calls._collateral_requests")
    returns = import_module("charges.calls._returns")

    def of_excess(amount):
        return returns.request(desk.analyst, "ALDER-D", Decimal(amount), "It asked.")

    desk = open_with(Desk(clock), CASH=10_000_000, BILL=4_000_000)
    desk.at("2026-03-03 08:00")
    approvals.approve(desk.approver, of_excess("1000000.01"))
    approved(desk, BILL=-1_000_000)
    hold(desk, "2026-03-03 09:00", CASH=8_999_999.99, BILL=3_000_000)
    approved(desk, CASH=-700_000)
    cancellation = returns.request_cancellation(desk.analyst, ExcessReturn.objects.first(), "Not wanted.")
    approvals.approve(desk.approver, cancellation)
    approvals.approve(desk.approver, of_excess(200_000))
    approvals.approve(desk.approver, of_excess(300_000))
    approved(desk, BILL=-500_000, CASH=100_000)
    desk.at("2026-03-12 09:00")  # so that the ledger remembers these
    hold(desk, "2026-03-12 09:00", CASH=8_999_999.99, BILL=3_000_000)

    returns.request_cancellation(desk.analyst, ExcessReturn.objects.first(), "Not wanted.")
    changes.request_cancellation(desk.analyst, CollateralChange.objects.first(), "Not wanted.")
    of_excess(10_000)
    ask(desk.alder, CASH=-20_000)
    ask(desk.analyst, BILL=-50_000)
    import_module("charges.calls._unshown_returns").note_unshown_returns()
    print("HELD", standing().held)


with time_machine.travel(0, tick=False) as traveller:
    from margin_admin.jobs import queue

    with queue.without_workers():
        play(traveller)
