"""The first half of a morning, played by a release's own code. So it uses the names of 0.1.0 and 0.2.0."""

from decimal import Decimal

import time_machine
from morning import M, balance, say

from charges.calls import amendments, life, payments
from charges.calls.models import Call
from margin_admin.governance import approvals
from margin_admin.jobs import queue
from tests.desk import Desk


def play(clock):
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
    say("before", Call.objects.order_by("id"))


with time_machine.travel(0, tick=False) as traveller, queue.without_workers():
    play(traveller)
