"""The thresholds of the intraday charges, and the timetable of checks."""

import datetime as dt
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from margin_admin.units import Unit
from members.terms import DIVISIONS, GSD, MBSD, NSCC
from parameters.calendars.business_days import Calendar
from parameters.schedules.base import INTRADAY_FILING, OFF, About, Schedule

Method = Literal["parameter_breaks", "none"]
_METHOD = "Charge when the Parameter Breaks hold, or (formerly) only measure."
_OF_VAR = "Of the portfolio's VaR Charge in the last cycle."


class IntradayMtm(Schedule):
    key = "intraday_mtm"
    title = "Intraday Mark-to-Market Charge"
    divisions: ClassVar[tuple[str, ...]] = (MBSD,)
    notice_days = 1

    method: Annotated[Method, About("Method", help=_METHOD, published=True)]
    dollar_threshold: Annotated[float, About("Dollar threshold", Unit.DOLLARS, published=True)]
    percent_threshold: Annotated[float, About("Percentage threshold", Unit.FRACTION, _OF_VAR, published=True)]

    @property
    def brings_checks(self) -> bool:
        """Whether its division has checks while it is in force. At FICC, the former method still measures."""
        return True


def _filed(label: str, unit: Unit, help: str = "", at_least: float = 0) -> About:
    bound_filing = INTRADAY_FILING if at_least else ""
    return About(label, unit, help, INTRADAY_FILING, published=True, at_least=at_least, bound_filing=bound_filing)


class GsdIntradayMtm(IntradayMtm):
    divisions = (GSD,)
    reviewed_yearly = True

    method: Annotated[Method, _filed("Method", Unit.TEXT, _METHOD)]
    dollar_threshold: Annotated[float, _filed("Dollar threshold", Unit.DOLLARS, at_least=1_000_000)]
    percent_threshold: Annotated[float, _filed("Percentage threshold", Unit.FRACTION, _OF_VAR, at_least=0.10)]
    trading_days: Annotated[
        int, _filed("Trading days", Unit.DAYS, "With fewer in the past year, the third break holds.")
    ]
    coverage_target: Annotated[float, _filed("Coverage target", Unit.FRACTION, "Below it, the third break holds.")]
    unit: Annotated[
        Literal["portfolio", "account"],
        About("Unit", help="With account, an unsegregated sponsored account is tested as one.", published=True),
    ] = "portfolio"


class NsccIntradayMtm(IntradayMtm):
    divisions = (NSCC,)

    method: Annotated[Method, About("Method", help="With none, NSCC has no checks.", published=True)]
    percent_threshold: Annotated[
        float, About("Percentage threshold", Unit.FRACTION, "Of the last cycle's Volatility Charge.", published=True)
    ]

    @property
    def brings_checks(self) -> bool:
        return self.method != OFF


class IntradaySupplemental(Schedule):
    key = "intraday_supplemental"
    title = "Intraday supplemental deposit"
    divisions = (GSD, NSCC)

    dollar_threshold: Annotated[float, About("Dollar threshold", Unit.DOLLARS, "On the rise in VaR.")]
    percent_threshold: Annotated[float, About("Percentage threshold", Unit.FRACTION, _OF_VAR)]


class Timetable(Schedule):
    key = "timetable"
    title = "Check timetable"
    divisions = DIVISIONS
    notice_days = 1

    every_minutes: Annotated[int, About("A check every", Unit.MINUTES, published=True, at_least=1, at_most=600)]
    morning_from: Annotated[dt.time, About("Morning from", published=True)]
    morning_to: Annotated[dt.time, About("Morning to", published=True)]
    afternoon_from: Annotated[dt.time, About("Afternoon from", published=True)]
    afternoon_to: Annotated[dt.time, About("Afternoon to", published=True)]
    month_end_to: Annotated[dt.time, About("At month end, to", help="On a month's last Business Day.", published=True)]
    stale_minutes: Annotated[
        int,
        About(
            "A price is stale after",
            Unit.MINUTES,
            "Staff are alerted if over half of what a check marks is stale. Raise it for a division priced daily.",
            at_least=1,
            at_most=44_640,  # 31 days
        ),
    ] = 20

    @model_validator(mode="after")
    def _times_are_in_order(self) -> Self:
        times = [self.morning_from, self.morning_to, self.afternoon_from, self.afternoon_to, self.month_end_to]
        if any(time.tzinfo for time in times) or times != sorted(times):
            raise ValueError("The times must be New York times in order, from morning_from to month_end_to.")
        return self

    def times(self, day: dt.date, calendar: Calendar) -> list[dt.time]:
        """The times of a day's checks. There are none after an early close, or on a day that is no Business Day."""
        if not calendar.is_business_day(day):
            return []
        last = self.month_end_to if calendar.is_month_end(day) else self.afternoon_to
        times = set()
        for start, end in ((self.morning_from, self.morning_to), (self.afternoon_from, last)):
            moment = dt.datetime.combine(day, start)
            while moment <= dt.datetime.combine(day, min(end, calendar.early_close(day) or end)):
                times.add(moment.time())
                moment += dt.timedelta(minutes=self.every_minutes)
        return sorted(times)
