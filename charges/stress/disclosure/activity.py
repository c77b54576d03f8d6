"""The quarter's largest day of calls, and how far margin was concentrated: 6.8 and 18.3."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from statistics import mean

import polars as pl

from charges.calls.models import Call
from charges.runs.models import Run
from charges.runs.store.results import outcome_of
from charges.stress.disclosure.layout import AGGREGATED, CONCENTRATION, Line, percent
from charges.stress.disclosure.quarter import Quarter
from margin_admin.clock import AsOf, in_new_york
from margin_admin.units import dollars

_FEWEST_MEMBERS = 10
_MANY_MEMBERS = 25


def largest_day_of_calls(closes: list[Run], quarter: Quarter) -> Line:
    """Field 6.8.1: the most that was called on one day. It is blank if every close was run too late to call anyone."""
    span = (in_new_york(quarter.first, dt.time.min), in_new_york(quarter.last, dt.time.max))
    sent = Call.objects.filter(division=closes[0].division, notified_at__range=span)
    days = defaultdict[dt.date, Decimal](Decimal)
    figures = sent.values_list("notified_at", "status", "called", "relieved", "lowered", "paid")
    for at, status, called, relieved, lowered, paid in figures:
        # The rest of a superseded call is in the one that followed it.
        is_replaced = status in (Call.Status.SUPERSEDED, Call.Status.CANCELLED)
        days[AsOf.of(at).day] += paid if is_replaced else called - relieved - lowered  # type: ignore[arg-type]
    nothing = dollars(0) if any(run.notifies for run in closes) else None
    return Line(AGGREGATED, {"6_8_1": max(days.values(), default=nothing)})


def concentration(closes: list[Run]) -> Iterator[Line]:
    """Fields 18.3: the share of margin that the largest members posted, on average and at its peak.

    `closes` are the latest first. The template asks for nothing of a service with fewer than ten members.
    """
    days = [_posted(run) for run in closes]
    fields = {"18_3_2": 5, "18_3_3": 10} if len(days[0]) >= _MANY_MEMBERS else {"18_3_1": 5}
    has_enough_members = len(days[0]) >= _FEWEST_MEMBERS
    days = [posted for posted in days if has_enough_members and any(posted)]
    shares = {name: [sum(posted[:largest]) / sum(posted) for posted in days] for name, largest in fields.items()}
    yield Line(CONCENTRATION, {name: percent(mean(own)) for name, own in shares.items() if own}, "AverageInQuarter")
    yield Line(CONCENTRATION, {name: percent(max(own)) for name, own in shares.items() if own}, "PeakInQuarter")


def _posted(run: Run) -> list[int]:
    """What each member had posted at that close, in cents, the largest first."""
    accounts = outcome_of(run).tables["requirements"].with_columns(posted=pl.coalesce("deposit", "requirement"))
    members = accounts.group_by("member").agg(pl.col("posted").sum()).filter(pl.col("posted") > 0)
    return members["posted"].sort(descending=True).to_list()
