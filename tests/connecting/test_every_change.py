"""No write forgets its event, and no event shows a reader more than the API does."""

import datetime as dt
from decimal import Decimal

import pytest

from charges.calls.lifecycle import release
from charges.calls.models import CycleWaiver
from charges.calls.relief import waivers
from charges.desk.deliveries import withdrawal
from charges.desk.suspects import settling
from charges.feeds.models import Delivery
from charges.runs import queueing
from charges.runs.models import current
from charges.runs.store import archive
from charges.runs.suspects import unsettled
from margin_admin.clock import now
from margin_admin.governance import approvals, evidence
from margin_admin.governance.roles import COMMAND_LINE
from parameters import changes
from tests.charges.calls.bad_days.machine import BadDays
from tests.charges.calls.cycle_waivers import morning as wild
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import CASES, TUESDAY, WHY, M, grant
from tests.connecting.mirror import Mirror
from tests.desk import REFERENCE, cycle


@pytest.fixture
def mirror(desk, settings, monkeypatch):
    settings.API_RATE = "1000000/min"
    monkeypatch.setattr("charges.stress.jobs.enqueue", lambda *_, **__: None)  # they have no events, and are slow
    made = Mirror(desk)
    made.after_each(desk, "deliver", "work")
    return made


def verbs(mirror, reader, resource):
    return {each.partition(".")[2] for each in mirror.types[reader] if each.startswith(f"{resource}.")}


@pytest.mark.slow
def test_runs_and_requirements(desk, mirror):
    no_capital = REFERENCE["members"].replace("Birch,direct,9000000000", "Birch,direct,")  # so that BIRCH has a note
    desk.open_book(45 * M, members=no_capital, **cycle("2026-03-02", var=40 * M))
    desk.at(f"{TUESDAY} 12:00")
    noon = desk.deliver(**cycle(f"{TUESDAY} 12:00", var=3 * M))
    desk.run()
    desk.deliver(var=f"as_of,account,var\n2026-03-02,ALDER-D,{41 * M}")  # which moves the floor
    desk.run()
    grant(desk, settling.confirm(desk.analyst, unsettled().get(), WHY))
    queueing.rerun(desk.analyst, current().first())
    desk.work()
    grant(desk, withdrawal.request(desk.analyst, Delivery.objects.get(pk=noon.pk), WHY))
    archive.archive(COMMAND_LINE, current(), mirror.compare)

    of_runs = {"queued", "running", "succeeded", "unchanged", "marked", "replaced", "voided", "updated"}
    assert verbs(mirror, "viewer", "run") == of_runs
    of_any = {"computed", "replaced", "voided"}
    assert verbs(mirror, "birch", "requirement") == of_any
    assert verbs(mirror, "alder", "requirement") == {*of_any, "provisional", "sound", "updated"}

    del mirror.readers["birch"]  # which keeps what it was sent
    desk.deliver(accounts="account,member,division,type\nBIRCH-S,ALDER,GSD,sponsored_omnibus")


@pytest.mark.slow
def test_the_relief_of_a_call(desk, mirror):
    desk.open_book()
    desk.move(f"{TUESDAY} 09:15", 98)
    for close in (lambda it: approvals.reject(desk.approver, it, WHY), lambda it: approvals.withdraw(desk.analyst, it)):
        asked = waivers.request_relief(desk.analyst, desk.call, "other", WHY).proposal
        mirror.compare()
        close(asked)
        mirror.compare()
    assert not verbs(mirror, "alder", "call")  # it is still in review
    release.release(desk.analyst, desk.call)
    relief = waivers.request_relief(desk.analyst, desk.call, "price_error", WHY, Decimal(500_000), security="NOTE")
    grant(desk, relief.proposal)
    evidence.add(desk.analyst, relief.proposal, [("ticket.txt", b"A made-up ticket.")])
    desk.move(f"{TUESDAY} 09:30", 100)
    desk.at(f"{TUESDAY} 12:00")
    desk.deliver(**cycle(f"{TUESDAY} 12:00"))
    desk.run()
    desk.tick()
    waivers.review(desk.second_approver, relief, WHY, "justified")
    mirror.compare()

    expected = {"requested", "rejected", "withdrawn", "approved", "updated", "judged", "reviewed"}
    assert verbs(mirror, "viewer", "waiver") == expected


@pytest.mark.slow
def test_a_member_hears_the_end_of_a_call_that_it_saw_only_while_it_had_its_money(desk, mirror):
    desk.open_book()
    desk.move(f"{TUESDAY} 09:15", 98)
    misposted = desk.deliver(deposits=f"as_of,account,amount\n{TUESDAY} 09:16,ALDER-D,10500000")
    grant(desk, withdrawal.request(desk.analyst, misposted, WHY))
    grant(desk, waivers.request_relief(desk.analyst, desk.call, "other", WHY).proposal)
    assert not desk.call.notified_at
    assert {"part_paid", "unpaid", "waived"} <= verbs(mirror, "alder", "call")


@pytest.mark.slow
def test_the_waiver_of_a_cycles_charge(desk, mirror):
    wild.open_wild_morning(desk)
    relief = wild.ask(desk, until=dt.date(2026, 3, 10))
    for approver in (desk.approver, desk.senior):
        mirror.compare()
        approvals.approve(approver, relief.proposal)
    desk.work()
    desk.deliver(var=f"as_of,account,var\n2026-03-02,ALDER-N,{6 * M}")  # which moves what it has taken off
    desk.run()
    declared = CycleWaiver.objects.get().version
    grant(desk, changes.propose_closing(desk.analyst, declared, WHY, dt.date(2026, 3, 4)))
    desk.at("2026-03-05 00:01")
    mirror.compare()

    assert verbs(mirror, "viewer", "waiver") == {"requested", "updated", "approved", "ended_early"}
    assert verbs(mirror, "viewer", "schedule") == {"took_effect", "updated", "ended"}
    assert verbs(mirror, "alder", "notice") == {"published"}


@pytest.mark.slow
def test_a_member_hears_only_of_what_is_published_of_a_schedule(desk, mirror):
    grant(desk, cases.a_special_charge_that_never_starts(desk))
    # Of this schedule, only the method is published.
    grant(desk, cases.proposed(desk, "stress_buffer", effective="2026-03-20", lookback_days=1000))
    desk.at("2026-03-20 08:00")
    mirror.compare()
    assert verbs(mirror, "viewer", "schedule") == {"announced", "withdrawn", "took_effect"}
    assert not verbs(mirror, "alder", "published_schedule")

    named = {"accounts": "BIRCH-S", "dollar_threshold": 500_000}
    grant(desk, cases.proposed(desk, "volatile_market", effective="2026-03-23", until="2026-03-24", **named))
    for day, expected in [(22, []), (23, ["took_effect"]), (23, []), (24, []), (25, ["ended"]), (26, [])]:
        mirror.types.clear()
        desk.at(f"2026-03-{day} 00:00")
        mirror.compare()
        assert sorted(verbs(mirror, "alder", "published_schedule")) == expected


@pytest.mark.faults
@pytest.mark.parametrize("name", [name for name in CASES if name != "a_webhook"])  # a tick would post to its host
def test_every_kind_of_request(desk, mirror, name):
    asked = CASES[name].ask(desk)
    mirror.compare()
    grant(desk, asked)
    desk.clock.move_to(now() + dt.timedelta(days=1))
    desk.tick()


@pytest.mark.faults
@pytest.mark.parametrize("seed", [0, 1])
def test_bad_days(desk, mirror, seed):
    machine = BadDays(desk, seed)
    compare = mirror.compare
    mirror.compare = lambda: machine.is_rehearsing or compare()  # what it rehearses is rolled back
    mirror.after_each(machine.checks, "all")
    machine.play(6)
    assert {"call.notified", "call.paid"} <= mirror.types["alder"] | mirror.types["birch"]
