"""The second half of the morning, played by today's code on the store that the first half left."""

from decimal import Decimal

import time_machine
from morning import M, balance, say

from charges.calls.models import Call
from charges.calls.payments import recording
from charges.calls.pending import pending_requests
from margin_admin.changes.models import Change
from margin_admin.governance import approvals
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import queue
from tests.desk import Desk, cycle


def play(clock):
    desk = Desk.__new__(Desk)
    desk.clock = clock
    desk.at("2026-03-03 10:00")
    say("upgraded", Call.objects.order_by("id"))
    assert not Change.objects.exists()
    assert [call.paid_by_balances / M for call in Call.objects.filter(account="ALDER-D").order_by("id")] == [2, 0, 0]
    desk.tick()
    for account, millions in [("ALDER-D", 12), ("ALDER-S", 1), ("BIRCH-S", 0)]:
        balance(desk, "10:01", account, millions)
    say("the same balances", Call.objects.order_by("id"))
    recording.report_payment(
        COMMAND_LINE, Call.objects.get(component="intraday_mtm", called=2 * M), Decimal(2 * M), "1"
    )
    balance(desk, "10:05", "ALDER-D", 15)
    say("the same wires", Call.objects.order_by("id"))
    approvals.approve(User.objects.get(username="approver"), pending_requests().get())
    say("approved", Call.objects.order_by("id"))
    balance(desk, "10:10", "ALDER-D", 19)
    balance(desk, "10:10", "BIRCH-S", 2.5)
    desk.at("2026-03-03 12:01")
    desk.deliver(**cycle("2026-03-03 12:00", price=91))
    desk.run()
    say("paid", Call.objects.order_by("id"))


with time_machine.travel(0, tick=False) as traveller, queue.without_workers():
    play(traveller)
