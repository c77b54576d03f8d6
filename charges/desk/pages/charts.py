"""The dashboard's charts of requirements and exposure."""

import datetime as dt
from collections import Counter, defaultdict
from typing import Any

from charges.engine.addons.waived import WAIVED
from charges.engine.catalogue import IN_TOTAL, LABELS
from charges.engine.inputs import CHECK, CYCLE
from charges.runs.models import current
from margin_admin.pages.blocks import Chart
from members.terms import DIVISIONS

_DAYS = 30
_NAMED = 5  # components with a series of their own


def requirement_chart() -> Chart:
    """All divisions' requirement at recent closes, by component. A division with no close keeps its last."""
    cycles = current(kind=CYCLE).only("division", "as_of", "totals")[: 4 * _DAYS + 8]
    closes = [run for run in cycles if run.as_of.is_close]
    standing: dict[str, dict[str, int]] = {}
    by_day: dict[dt.date, Counter[str]] = {}
    for run in reversed(closes):
        standing[run.division] = run.totals
        together = {name: sum(totals.get(name, 0) for totals in standing.values()) for name in IN_TOTAL}
        by_day[run.as_of.day] = Counter(together)
    days = list(by_day)[-_DAYS:]
    overall = sum((by_day[day] for day in days), Counter[str]())
    largest = [name for name, _ in overall.most_common(_NAMED)]
    others = [name for name in IN_TOTAL if name not in (*largest, WAIVED)]
    series: dict[str, Any] = {LABELS[name]: [by_day[day][name] / 100 for day in days] for name in largest}
    series["Others"] = [sum(by_day[day][name] for name in others) / 100 for day in days]
    if any(by_day[day][WAIVED] for day in days):
        series[LABELS[WAIVED]] = [by_day[day][WAIVED] / 100 for day in days]
    title = "Requirement by component, all divisions"
    return Chart(title, "stacked", days, series, "Close", empty="No close has run yet.", half=True)


def exposure_chart() -> Chart:
    """Each division's exposure at the checks of the latest day that had any."""
    last = current(kind=CHECK).first()
    exposure = defaultdict[str, dict[str, float]](dict)
    title = "Exposure through the day"
    if last:
        title += f", {last.date}"
        for run in current(kind=CHECK, date=last.date).only("division", "as_of", "totals"):
            exposure[run.division][str(run.as_of)[11:]] = run.totals["mtm_exposure"] / 100
    times = sorted({time for by_time in exposure.values() for time in by_time})
    series: dict[str, Any] = {
        division: [exposure[division].get(time) for time in times] for division in DIVISIONS if division in exposure
    }
    return Chart(title, "times", times, series, "Time of the check", empty="No check has run yet.", half=True)
