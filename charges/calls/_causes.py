"""The security behind each intraday charge, by which the desk groups its calls."""

import polars as pl

from charges.calls._issuing import Key
from charges.engine.catalogue import INTRADAY
from charges.engine.inputs import PORTFOLIO, Inputs, Outcome
from charges.runs import _movers
from charges.runs.models import Run

# For a rise in VaR, the position that grew most. For any other charge, the one that lost most.
_RANKED_BY = {"intraday_supplemental": pl.col("value_now").abs() - pl.col("value").abs()}


def of_check(run: Run, inputs: Inputs, outcome: Outcome) -> dict[Key, str]:
    charged = outcome.charge_rows().filter(pl.col("component").is_in(INTRADAY))
    cycle = _movers.cycle_before(run)
    if charged.is_empty() or not cycle:
        return {}
    within = pl.col("account").is_in(charged["account"].implode())
    now = _movers.valued(inputs.positions.filter(within), inputs.prices, inputs.reference)
    movers = _movers.moved(_movers.held_in(cycle, within), now)
    # A sponsored account that is tested as one has the positions of all its funds.
    of_accounts = movers.group_by("account", "security").agg(pl.col("loss", "value", "value_now").sum())
    of_funds = movers.filter(pl.col("participant") != "")
    movers = pl.concat([of_accounts.with_columns(participant=pl.lit("")), of_funds], how="diagonal")
    found = {}
    for (component,), own in charged.group_by("component"):
        size = _RANKED_BY.get(component, pl.col("loss"))
        ranked = movers.join(own, on=PORTFOLIO, how="semi").filter(size > 0)
        ranked = ranked.sort(size, "security", descending=[True, False]).unique(PORTFOLIO, keep="first")
        for account, participant, security in ranked.select(*PORTFOLIO, "security").iter_rows():
            found[account, participant, component] = security
    return found
