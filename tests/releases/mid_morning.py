"""Two halves of one morning: `before`, played by a release's own code, and `after`, by today's on the same store."""

import json
import sys
from decimal import Decimal

import time_machine

import margin_admin.cli

assert margin_admin.cli.main(["migrate"]) == 0

from charges.calls import amendments, life, payments  # noqa: E402
from charges.calls.models import Call  # noqa: E402
from margin_admin.governance import approvals  # noqa: E402
from margin_admin.governance.models import User  # noqa: E402
from margin_admin.governance.roles import COMMAND_LINE  # noqa: E402
from margin_admin.jobs import queue  # noqa: E402
from tests.desk import Desk, cycle  # noqa: E402

M = 1_000_000
queue._send = lambda *message: None


def say(step):
    calls = [[call.account_id, call.status, float(call.owed / M)] for call in Call.objects.order_by("id")]
    print("CALLS", json.dumps([step, calls]))


def balance(desk, time, account, millions):
    desk.at(f"2026-03-03 {time}")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 {time},{account},{millions * M}")


def before(clock):
    desk = Desk(clock)
    balances = "as_of,account,amount\n2026-03-02,ALDER-D,10000000\n2026-03-02,ALDER-S,0\n2026-03-02,BIRCH-S,0"
    desk.open_book(deposits=balances)
    desk.deliver(var="as_of,account,participant,var\n2026-03-02,BIRCH-S,FUND,3000000")
    desk.run()
    desk.deliver(var="as_of,account,participant,var\n2026-03-02,BIRCH-S,FUND,2500000")
    desk.run()
    approvals.approve(desk.approver, amendments.request_lowering(desk.analyst, desk.call, "A wrong figure."))
    balance(desk, "09:00", "ALDER-S", 1)
    for time, price in [("09:15", 98), ("09:30", 95), ("09:45", 91)]:
        desk.move(f"2026-03-03 {time}", price)
        life.release(desk.analyst, desk.call)
    balance(desk, "09:50", "ALDER-D", 12)
    desk.at("2026-03-03 09:55")
    payments.report_payment(desk.feed, Call.objects.get(called=3 * M), Decimal(3 * M), "Wire 2")
    payments.report_payment(desk.analyst, desk.call, Decimal(1 * M), "Wire 3")
    say("before")


def after(clock):
    desk = Desk.__new__(Desk)
    desk.clock = clock
    desk.at("2026-03-03 10:00")
    say("upgraded")
    desk.tick()
    for account, millions in [("ALDER-D", 12), ("ALDER-S", 1), ("BIRCH-S", 0)]:
        balance(desk, "10:01", account, millions)
    say("the same balances")
    payments.report_payment(COMMAND_LINE, Call.objects.get(component="intraday_mtm", called=2 * M), Decimal(2 * M), "1")
    balance(desk, "10:05", "ALDER-D", 15)
    say("the same wires")
    approvals.approve(User.objects.get(username="approver"), life.pending_requests().get())
    say("approved")
    balance(desk, "10:10", "ALDER-D", 19)
    balance(desk, "10:10", "BIRCH-S", 2.5)
    desk.at("2026-03-03 12:01")
    desk.deliver(**cycle("2026-03-03 12:00", price=91))
    desk.run()
    say("paid")


with time_machine.travel(0, tick=False) as traveller:
    {"before": before, "after": after}[sys.argv[1]](traveller)
