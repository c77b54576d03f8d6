"""The figures that a rehearsal compares, against ones worked out by hand."""

import datetime as dt

from charges.calls.relief import waivers
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from margin_admin.clock import now
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import Effects
from tests.charges.calls.pledged import ask, open_with


def found(proposal):
    return {(each.what, each.key): (each.before, each.after) for each in service.latest(proposal).effects.changes}


def test_a_reduction_lowers_its_call_and_sends_the_rest(called):
    request = waivers.request_relief(called.analyst, called.call, "other", "A slip.", reduce_to=500_000).proposal
    key = str(called.call.pk)
    assert found(request) == {
        ("call", key): (2_000_000, 500_000),
        ("status", key): ("review", "notified"),
        ("deadline", key): (None, now() + dt.timedelta(hours=1)),
    }


def test_a_call_in_review_is_not_for_its_member_but_a_sent_one_is(called):
    request = waivers.request_relief(called.analyst, called.call, "other", "A slip.", reduce_to=500_000).proposal
    assert {each.is_visible_to_member for each in service.latest(request).effects.changes} == {False}
    called.wait(60)
    assert called.call.status == "notified"
    seen = service.current(request).effects.changes
    assert [(each.what, each.member, each.is_visible_to_member) for each in seen] == [("call", "ALDER", True)]


def test_a_return_is_set_aside_from_what_is_held(desk):
    open_with(desk, CASH=500_000, BILL=4_000_000)
    desk.at("2026-03-03 08:00")
    assert found(ask(desk.alder, BILL=-1_000_000)) == {
        ("held", "ALDER-D"): (4_420_000, 3_440_000),
        ("set_aside", "ALDER-D"): (0, 980_000),
    }


def test_a_lower_balance_raises_a_call_that_has_no_id_yet(desk):
    desk.open_book(deposit=3_500_000)
    desk.at("2026-03-03 08:00")
    balance = Source("deposits.csv", b"as_of,account,amount\n2026-03-03 07:55,ALDER-D,2900000")
    request = intake.submit(desk.analyst, [balance], "The feed is down.").proposal
    figures = found(request)
    assert figures["held", "ALDER-D"] == (3_500_000, 2_900_000)
    assert figures["call", "new 1 on ALDER-D"] == (None, 100_000)
    assert desk.call is None
    effects = service.latest(request).effects
    assert Effects.from_json(effects.as_json()) == effects
    assert not any(each.is_visible_to_member for each in effects.of("call"))
