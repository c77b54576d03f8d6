import pytest

from charges.desk.deliveries import intake
from charges.runs.models import current
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import What
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.pages.links import url_of
from parameters import changes, versions
from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay
from parameters.schedules.rules.collateral import Collateral
from parameters.schedules.rules.declarations import Special, VolatileMarket, VolatilityEvent
from parameters.schedules.rules.liquidity import AssetGroups
from parameters.schedules.timeline import Version
from tests.charges.desk.rehearsal.cases import grant
from tests.charges.desk.rehearsal.test_reruns import M, ask, sources
from tests.desk import cycle, text_of
from tests.parameters.forms import day


def propose(desk, values, effective):
    draft = changes.draft(desk.analyst, Version("GSD", values, day(effective)), "Reviewed.")
    return approvals.submit(desk.analyst, draft)


def requirements(request):
    found = service.latest(request).effects.of(What.REQUIREMENT)
    return [(change.account, change.before, change.after, change.when) for change in found]


def groups_without(kind):
    groups = versions.timeline().on("GSD", day("2026-03-02"))[AssetGroups]
    return groups.model_copy(update={"groups": tuple(group for group in groups.groups if group.type != kind)})


def ended(on):
    return f"account,participant,end\nALDER-S,FUND,{on}"


def test_a_charge_from_next_week_shows_what_that_weeks_cycle_then_requires(desk):
    desk.open_book()
    request = propose(desk, Special(account="ALDER-D", amount=500_000, until=day("2026-03-11")), "2026-03-10")
    assert requirements(request) == [("ALDER-D", 3 * M, 3_500_000, day("2026-03-10"))]
    approvals.approve(desk.approver, request)
    desk.at("2026-03-10 18:00")
    desk.deliver(**cycle("2026-03-10"))
    desk.run()
    assert current().first().requirements.get(account="ALDER-D").requirement == 3_500_000


def test_an_event_shows_the_day_on_which_it_is_charged(desk):
    desk.open_book()
    request = propose(desk, VolatilityEvent(day=day("2026-03-18"), rate=0.2), "2026-03-03")
    assert ("ALDER-D", 3 * M, 3_600_000, day("2026-03-18")) in requirements(request)


def test_a_closure_shows_the_holiday_charge_of_the_day_before(desk):
    desk.open_book(parameters="[gsd.holiday]\nrate = 0.1")
    request = closures.propose(desk.analyst, "bond", SpecialDay(day("2026-03-12"), "Mourning", True), "Declared.")
    assert ("ALDER-D", 3 * M, 3_300_000, day("2026-03-11")) in requirements(request)


def test_removing_an_asset_group_that_members_hold_is_refused(desk):
    desk.open_book()
    with pytest.raises(Conflict, match=r"next cycle from 2026-03-20 would fail: Security BOND \(treasury\) is in no"):
        propose(desk, groups_without("treasury"), "2026-03-20")


def test_a_group_that_comes_to_be_held_while_its_removal_waits_stops_the_approval(desk):
    desk.open_book()
    request = propose(desk, groups_without("agency"), "2026-03-20")
    desk.at("2026-03-03 18:00")
    book = cycle("2026-03-03")
    book["positions"] += "\n2026-03-03,ALDER-D,,AGENCY,1000000,100"
    book["prices"] += "\n2026-03-03,AGENCY,100"
    desk.deliver(securities="security,type,coupon,maturity\nAGENCY,agency,4,2030-02-15", **book)
    with pytest.raises(Conflict, match=r"AGENCY \(agency\) is in no asset group"):
        approvals.approve(desk.approver, request)


def test_ending_a_relationship_before_its_last_positions_is_refused_and_names_them(desk):
    desk.open_book()
    desk.at("2026-03-03 09:16")
    desk.deliver(positions=cycle("2026-03-03 09:15")["positions"])
    with pytest.raises(Refusal, match=r"with account ALDER-S on 2026-03-03\. It holds 1,000,000 of NOTE"):
        ask(desk, relationships=ended("2026-03-02"))


def test_a_later_end_is_allowed_and_shows_the_open_positions(desk):
    desk.open_book()
    effects = service.latest(ask(desk, relationships=ended("2026-03-31"))).effects
    assert effects.faults == []
    assert effects.notes == [
        "FUND's relationship with ALDER-S would end on 2026-03-31, and it still holds 1,000,000 of NOTE. "
        "A file of a later day that still has a row for it will be refused whole, and that cycle will wait."
    ]


def test_a_fault_that_was_there_already_stops_no_request(desk):
    desk.open_book()
    versions.store(COMMAND_LINE, Version("GSD", groups_without("treasury"), day("2026-03-09")), "imported")
    request = propose(desk, Special(account="ALDER-D", amount=1, until=day("2026-03-11")), "2026-03-10")
    assert service.latest(request).effects.faults == []
    approvals.approve(desk.approver, request)


def test_an_upload_of_a_cycle_that_has_not_run_shows_its_requirements(desk):
    desk.open_book()
    desk.at("2026-03-03 18:00")
    request = intake.submit(desk.analyst, sources(**cycle("2026-03-03", var=2_800_000)), "The feed is down.").proposal
    assert requirements(request) == [("ALDER-D", 3 * M, 2_800_000, day("2026-03-03"))]


def pledging(desk, **changed):
    """ALDER-D must hold $3m. It has $400,000 of cash, and $3m of a note with a haircut of 4%."""
    pledged = "as_of,account,security,quantity\n2026-03-02,ALDER-D,CASH,400000\n2026-03-02,ALDER-D,NOTE,3000000"
    others = f"as_of,account,amount\n2026-03-02,ALDER-S,{10 * M}\n2026-03-02,BIRCH-S,{10 * M}"
    desk.open_book(collateral=pledged, deposits=others)
    schedule = versions.timeline().on("GSD", day("2026-03-02"))[Collateral]
    return propose(desk, schedule.model_copy(update=changed), "2026-03-10")


@pytest.mark.parametrize(
    ("changed", "words", "called"),
    [
        (
            {"haircuts": ()},
            "values 1 deposit $2,880,000.00 lower and adds $2,600,000.00 to the shortfall of",
            2_600_000,
        ),
        ({"cash_share": 0.3}, "adds $500,000.00 to the shortfall of", 500_000),
    ],
    ids=["no longer accepted", "more in cash"],
)
def test_stricter_terms_for_collateral_show_what_will_be_called(desk, changed, words, called):
    request = pledging(desk, **changed)
    page = text_of(desk.browser(desk.approver).get(url_of(request)))
    assert f"From 2026-03-10, on today's positions, it {words} 1 account." in page
    assert "Shortfalls from 2026-03-10" in page
    grant(desk, request)
    desk.at("2026-03-10 18:00")
    desk.deliver(**cycle("2026-03-10"))
    desk.run()
    assert desk.call.owed == called


def test_a_volatile_market_from_tomorrow_shows_what_a_check_like_todays_would_charge(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 99.2)
    declared = VolatileMarket(until=day("2026-03-10"), dollar_threshold=500_000, percent_threshold=0.05)
    request = propose(desk, declared, "2026-03-04")
    assert summary(service.latest(request).effects) == (
        "Approval changes nothing at once. From 2026-03-04, a check like the latest charges 1 account $800,000.00 more."
    )
