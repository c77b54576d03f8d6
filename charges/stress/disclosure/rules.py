"""The rules in force at the quarter's last close: 4.4.1, 4.4.2, 5.1, 6.3 and 6.4."""

import datetime as dt
from collections.abc import Callable
from typing import Any

from django.urls import reverse

from charges.runs.models import Run
from charges.stress.disclosure.layout import AGGREGATED, Line, percent
from margin_admin.jobs.mail import outbox
from parameters.schedules.base import OFF
from parameters.schedules.rules.stress import Stress
from parameters.schedules.rules.stress_buffer import StressBuffer
from parameters.schedules.rules.var import EquityVar, FixedIncomeVar, Var
from parameters.schedules.timeline import InForce, Timeline


def line(run: Run, timeline: Timeline) -> Line:
    """The fields that describe the rules in force at that close, with the date on which each last changed."""
    now = timeline.on(run.division, run.date)
    schedules = outbox.link(reverse("public:schedules"))
    values: dict[str, Any] = {
        "4_4_1": f"Cover {now[Stress].cover}",
        "4_4_2": now[Var].horizon_days,
        "5_1_1": f"Cash, Treasuries, TIPS, agency debt and agency mortgage pools. The haircuts are at {schedules}",
        "6_3_1": f"Margin is set on portfolios, and not on single contracts. The published rates are at {schedules}",
        "6_4_13": schedules,
        "6_4_14": "Monthly sensitivity analysis, and a yearly review of the schedules that need one",
    }
    for number, words in _DATED.items():
        values[f"6_4_{number}"] = words(now)
        values[f"6_4_{number + 1}"] = _last_changed(run, timeline, words)
    return Line(AGGREGATED, values)


def _last_changed(run: Run, timeline: Timeline, words: Callable[[InForce], Any]) -> dt.date | None:
    """The latest date on which `words` of the rules changed, or None if they never have."""
    days = {each.effective for each in timeline.versions if each.effective and each.effective <= run.date}
    for day in sorted(days, reverse=True):
        if words(timeline.on(run.division, day)) != words(timeline.on(run.division, day - dt.timedelta(days=1))):
            return day
    return None


def _kind(rules: InForce) -> str:
    if rules.every(EquityVar):
        return "Parametric VaR: the higher of an exponentially and an evenly weighted estimate"
    return "Historical simulation VaR, plain and filtered"


def _look_back(rules: InForce) -> str:
    days = f"{rules[Var].lookback_days} trading days"
    stressed = [
        f", and the stress period {var.stress_start} to {var.stress_end}" for var in rules.every(FixedIncomeVar)
    ]
    return days + "".join(stressed)


def _adjustments(rules: InForce) -> str:
    buffer = [] if rules[StressBuffer].method == OFF else ["a stress buffer"]
    return "; ".join(["A floor", "a liquidity adjustment", "a backtesting charge", *buffer, "others in the schedules"])


_DATED: dict[int, Callable[[InForce], Any]] = {  # each is followed by the date of its last change
    1: _kind,
    3: lambda rules: rules[Var].title,
    5: lambda rules: percent(rules[Var].confidence),
    7: _look_back,
    9: _adjustments,
    11: lambda rules: str(rules[Var].horizon_days),
}
