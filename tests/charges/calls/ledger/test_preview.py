from charges.calls.models import Call
from charges.calls.relief import lowering
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from margin_admin.governance import approvals
from tests.desk import cycle

M = 1_000_000


def test_the_approver_is_shown_the_very_call_that_a_lower_balance_reopens(desk):
    desk.open_book(deposit=2 * M)
    desk.deliver(**cycle("2026-03-02", var=4 * M))
    desk.work()
    desk.at("2026-03-03 08:00")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 08:00,ALDER-D,{4 * M}")
    first, second = Call.objects.filter(status="paid").order_by("id")
    lower = Source("deposits.csv", b"as_of,account,amount\n2026-03-03 08:00,ALDER-D,3500000")
    request = intake.submit(desk.analyst, [lower], "The bank has corrected it.").proposal
    assert lowering.paid_in(request) == {second: -M / 2}
    approvals.approve(desk.approver, request)
    assert [Call.objects.get(pk=call.pk).owed for call in (first, second)] == [0, M / 2]
