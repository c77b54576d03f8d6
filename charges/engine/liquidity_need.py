"""Daily Liquidity Need, and the participants whose own obligations exceeded it."""

import polars as pl

from charges.engine.cents import to_cents
from charges.engine.inputs import Inputs
from parameters.schedules.higher_of import HigherOf


def breaches(inputs: Inputs) -> pl.DataFrame:
    """Each participant's latest breach that still holds: breached_on, obligations and need in dollars, until."""
    lasts = inputs.parameters[HigherOf].business_days
    recent = pl.col("date").is_between(inputs.calendar.shift(inputs.day, -lasts), inputs.day, closed="left")
    rows = inputs.obligations.filter(recent)
    rows = rows.with_columns(owed=to_cents(rows["receive_obligations"] + rows["funds_only_amount"]))
    own = rows.filter(pl.col("participant") != "").group_by("date", "participant").agg(pl.col("owed").sum())
    latest = (
        own.join(_daily_need(rows, inputs), on="date")
        .filter(pl.col("owed") > pl.col("need"))
        .sort("date")
        .unique("participant", keep="last", maintain_order=True)
    )
    until = {day: inputs.calendar.shift(day, lasts) for day in latest["date"].unique()}
    return latest.select(
        "participant",
        breached_on="date",
        obligations=pl.col("owed") / 100,
        need=pl.col("need") / 100,
        until=pl.Series([until[day] for day in latest["date"]], dtype=pl.Date),
    )


def _daily_need(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    # A family's code may equal a member's, so the two are told apart.
    alone = pl.col("family").is_null() | pl.col("market_infrastructure")
    members = inputs.reference.members.select(
        "member", alone=alone, name=pl.when(alone).then("member").otherwise("family")
    )
    largest = (
        rows.join(inputs.reference.accounts.select("account", "member"), on="account")
        .join(members, on="member")
        .group_by("date", "alone", "name")
        .agg(pl.col("owed").sum())
        .group_by("date")
        .agg(largest=pl.col("owed").max())
    )
    sent = inputs.liquidity.select("date", sent=to_cents(inputs.liquidity["daily_liquidity_need"]))
    return largest.join(sent, on="date", how="left").select("date", need=pl.coalesce("sent", "largest"))
