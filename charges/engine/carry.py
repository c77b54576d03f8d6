"""What one run leaves for the next, and how a run takes it up."""

from functools import reduce

import numpy as np
import polars as pl

from charges.engine import differential
from charges.engine.catalogue import INTRADAY, charges_of
from charges.engine.cents import to_cents
from charges.engine.charge import Sheet
from charges.engine.inputs import CHECK, CYCLE, PORTFOLIO, Past, State, no_portfolios
from charges.engine.observations import record
from parameters.schedules.var import Var

_NO_STANDING = no_portfolios(cycle_var=pl.Int64, var_fed=pl.Boolean, baseline=pl.Int64, covered_var=pl.Int64)


def left_by(sheet: Sheet) -> dict[str, pl.DataFrame]:
    """`standing` serves the next run; a cycle's `trail` serves those of the next year."""
    portfolios, inputs = sheet.portfolios.select(PORTFOLIO), sheet.inputs
    if inputs.kind == CHECK:
        covered = to_cents(sheet.terms.get("covered_var", np.zeros(portfolios.height)))
        standing = portfolios.with_columns(
            cycle_var=sheet.recalled("cycle_var"),
            var_fed=sheet.recalled("var_fed", False),
            baseline=to_cents(sheet.terms["baseline"]) - sheet["intraday_mtm"],
            covered_var=covered + sheet["intraday_supplemental"],
        )
        return {"standing": standing}
    var = sheet["var_charge"]
    observed = sheet.holdings.has_positions & inputs.as_of.is_close
    trail = portfolios.with_columns(
        date=pl.lit(inputs.day),
        var_charge=var,
        margin=pl.when(pl.Series(observed)).then(
            pl.Series(sheet["total"] - sheet["backtesting"] - sheet["mark_to_market"])
        ),
        loss_known_on=pl.lit(inputs.calendar.shift(inputs.day, sheet.parameters[Var].horizon_days)),
    )
    if (rise := differential.rise(sheet)) is not None:
        trail = trail.with_columns(rise=rise)
    fed = sheet.terms["var_fed"]
    standing = portfolios.with_columns(cycle_var=var, var_fed=fed, baseline=sheet.holdings.mark, covered_var=var)
    return {"standing": standing, "trail": trail}


def recall(past: Past, granted: pl.DataFrame) -> State:
    """`granted` is the relief approved on calls since the last cycle, at its full amounts."""
    inputs, last = past.inputs, past.last_run
    # A cycle starts afresh from the last cycle; a check goes on from the last run of either kind.
    source = past.cycles[-1] if past.cycles and inputs.kind == CYCLE else last
    states = [
        State(
            source.tables["standing"] if source else _NO_STANDING,
            {"last_cycle": str(past.cycles[-1].as_of) if past.cycles else None},
        ),
        State(record(past.observations, inputs.day)),
        *(charge.recall(past) for charge in charges_of(inputs.division, inputs.kind) if charge.recall),
    ]
    portfolios = reduce(
        lambda left, right: left.join(right, on=PORTFOLIO, how="full", coalesce=True),
        (state.portfolios for state in states),
    )
    relief = State().relief
    if inputs.kind == CHECK and last:
        names = [f"relief_{component}" for component in INTRADAY]
        carried = pl.concat([relief, *(last.tables[name] for name in names if name in last.tables)])
        relief = pl.concat([carried, granted.join(carried, on="id", how="anti")]).sort("id")
    return State(
        portfolios.sort(PORTFOLIO), {name: fact for state in states for name, fact in state.facts.items()}, relief
    )
