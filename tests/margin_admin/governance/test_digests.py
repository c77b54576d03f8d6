"""What counts as the same outcome, between an approver's reading and the approval."""

import datetime as dt
from decimal import Decimal

from margin_admin.governance.rehearsal.effects import Change, Effects, What

NOON = dt.datetime(2026, 3, 3, 17, tzinfo=dt.UTC)


def owed_again(amount):
    return Change(What.CALL, "Call 1", "1", "ALDER", "ALDER-D", Decimal(0), Decimal(amount))


def deadline(call, minutes):
    return Change(What.DEADLINE, f"Call {call}", call, "ALDER", "ALDER-D", NOON, NOON + dt.timedelta(minutes=minutes))


def test_the_minute_of_approval_is_no_part_of_a_reopened_calls_outcome():
    seen = Effects([owed_again(5)]).digest
    assert Effects([owed_again(5), deadline("1", 1)]).digest == seen
    assert Effects([owed_again(6)]).digest != seen


def test_the_calls_that_an_extension_moves_are_part_of_its_outcome():
    assert Effects([deadline("1", 60)]).digest != Effects([deadline("1", 60), deadline("2", 60)]).digest
