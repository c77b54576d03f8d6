from collections import Counter, defaultdict
from typing import Any

from charges.engine.catalogue import IN_TOTAL, LABELS
from charges.engine.inputs import CHECK, CYCLE
from charges.runs.models import current
from margin_admin.pages.blocks import Chart
from members.terms import DIVISIONS

_DAYS, _NAMED = 30, 5


def requirement_chart() -> Chart:
    """All divisions together. On a day when one has no close, its last stands."""
    closes = [
        run for run in current(kind=CYCLE).only("division", "as_of", "totals")[: 4 * _DAYS + 8] if run.as_of.is_close
    ]
    standing, by_day = dict[str, dict[str, int]](), dict[Any, Counter[str]]()
    for run in reversed(closes):
        standing[run.division] = run.totals
        by_day[run.as_of.day] = Counter(
            {name: sum(totals.get(name, 0) for totals in standing.values()) for name in IN_TOTAL}
        )
    days = list(by_day)[-_DAYS:]
    largest = [name for name, amount in sum((by_day[day] for day in days), Counter[str]()).most_common(_NAMED)]
    series: dict[str, Any] = {LABELS[name]: [by_day[day][name] / 100 for day in days] for name in largest}
    series["Others"] = [
        sum(amount for name, amount in by_day[day].items() if name not in largest) / 100 for day in days
    ]
    return Chart(
        "Requirement by component, all divisions",
        "stacked",
        days,
        series,
        "Close",
        empty="No close has run yet.",
        half=True,
    )


def exposure_chart() -> Chart:
    last = current(kind=CHECK).first()
    exposure = defaultdict[str, dict[str, float]](dict)
    for run in current(kind=CHECK, date=last.date).only("division", "as_of", "totals") if last else []:
        exposure[run.division][str(run.as_of)[11:]] = run.totals["mtm_exposure"] / 100
    times = sorted({time for by_time in exposure.values() for time in by_time})
    series: dict[str, Any] = {
        division: [exposure[division].get(time) for time in times] for division in DIVISIONS if division in exposure
    }
    title = f"Exposure through the day, {last.date}" if last else "Exposure through the day"
    return Chart(title, "times", times, series, "Time of the check", empty="No check has run yet.", half=True)
