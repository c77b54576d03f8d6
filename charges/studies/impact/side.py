"""One side of an impact study: a span replayed, and reduced to the tables that the statistics need."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from charges.engine.arrays import frame
from charges.engine.catalogue import INTRADAY
from charges.engine.deposits.on_deposit import FORM_SHORTFALLS
from charges.engine.history import observations
from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome, no_portfolios
from charges.feeds.book import ALWAYS
from charges.runs.replay import Replay
from charges.studies.impact.former_rules import Replaced
from margin_admin.clock import AsOf
from parameters.schedules import schedules_of
from parameters.schedules.files import Change, amended

Side = dict[str, pl.DataFrame]
NO_INTRADAY = no_portfolios(as_of=pl.Datetime("us"), component=pl.String, amount=pl.Int64)
_REQUIRED = ["account", "member", "var_charge", "requirement", "deposit", *FORM_SHORTFALLS]


def replacing(replay: Replay, division: str, values: Replaced) -> Replay:
    """The replay with these values in force at the division on every day."""
    changes = [Change(division, schedules_of(division)[key], None, stated) for key, stated in values.items()]
    return replace(replay, timeline=amended(replay.timeline, changes))


def replayed(
    replay: Replay,
    division: str,
    runs: Sequence[tuple[AsOf, str]],
    earlier: Sequence[Outcome] = (),
    after_each: Callable[[Outcome], None] = lambda outcome: None,
) -> Side:
    """Replays the runs in order, on top of the `earlier` outcomes, and returns the side's tables."""
    figures, required, under, cycles = [], [], [], []
    losses = [observations.NONE]
    intraday = [NO_INTRADAY]
    for outcome in replay.through(division, runs, earlier, explains=False):
        tables = outcome.tables
        when = outcome.as_of.stamp
        if outcome.kind == CYCLE:
            figures.append(frame(tables["charges"], as_of=when))
            required.append(frame(tables["requirements"][_REQUIRED], as_of=when))
            under.append(frame(tables.get("under_higher_of", no_portfolios())[PORTFOLIO], as_of=when))
            losses.append(tables["losses"])
            cycles.append(replace(outcome, tables={"trail": tables["trail"]}))
        else:
            intraday.append(intraday_rows(outcome))
        after_each(outcome)
    losses.append(replay.losses(division, cycles, ALWAYS))  # those of the last days, where later prices are in
    days = days_table(replay, division, runs)
    return {
        "figures": pl.concat(figures),
        "required": pl.concat(required),
        "under": pl.concat(under),
        "intraday": pl.concat(intraday),
        "observations": pl.concat(losses).filter(pl.col("date") >= days["date"][0]),
        "days": days,
    }


def intraday_rows(check: Outcome) -> pl.DataFrame:
    """A check's intraday charges, in the shape of NO_INTRADAY."""
    charges = check.tables["charges"]
    if not any(charges[name].sum() for name in INTRADAY if name in charges.columns):
        return NO_INTRADAY
    rows = check.charge_rows().filter(pl.col("component").is_in(INTRADAY))
    return frame(rows, as_of=check.as_of.stamp)[NO_INTRADAY.columns]


def days_table(replay: Replay, division: str, runs: Sequence[tuple[AsOf, str]]) -> pl.DataFrame:
    """Each day of the runs, with the Business Day that follows it."""
    days = sorted({as_of.day for as_of, _ in runs})
    return pl.DataFrame({"date": days, "next_day": [replay.calendars[division].shift(day, 1) for day in days]})


def less_waived(side: Side, waived: pl.DataFrame) -> Side:
    """The side with these amounts taken off its intraday charges. `waived` has the shape of NO_INTRADAY."""
    key = [*PORTFOLIO, "as_of", "component"]
    rows = side["intraday"].join(waived.group_by(key).agg(waived=pl.col("amount").sum()), on=key, how="left")
    left = rows.select(*key, amount=pl.col("amount") - pl.col("waived").fill_null(0)).filter(pl.col("amount") > 0)
    return side | {"intraday": left.sort(key)}


def covered(side: Side) -> pl.DataFrame:
    """The observations, with the next day's intraday charges counted as margin."""
    charged = side["intraday"].group_by(*PORTFOLIO, next_day=pl.col("as_of").dt.date()).agg(pl.col("amount").sum())
    rows = side["observations"].join(side["days"], on="date").join(charged, on=[*PORTFOLIO, "next_day"], how="left")
    # A charge on a whole sponsored account covers its participants in proportion to their losses.
    whole = charged.filter(participant="").select("account", "next_day", whole="amount")
    rows = rows.join(whole, on=["account", "next_day"], how="left")
    lost = pl.col("loss").clip(lower_bound=0) * (pl.col("participant") != "")
    part = (pl.col("whole") * (lost / lost.sum().over("account", "date"))).fill_nan(0).fill_null(0).cast(pl.Int64)
    return rows.select(*observations.KEY, "loss", margin=pl.col("margin") + pl.col("amount").fill_null(0) + part)
