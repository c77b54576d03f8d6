"""The line that a command prints for each run."""

from charges.engine.addons.waived import WAIVED
from charges.engine.catalogue import INTRADAY
from charges.engine.inputs import CYCLE, Outcome
from margin_admin.units import Unit, dollars, show


def summary(outcome: Outcome) -> str:
    """A run's division, time, kind, number of portfolios and total, in columns."""
    charges = outcome.tables["charges"]
    if outcome.kind == CYCLE:
        words = "required"
        amount = outcome.tables["requirements"]["requirement"].sum()
        if WAIVED in charges.columns and (waived := -int(charges[WAIVED].sum())):
            words += f", with {show(dollars(waived), Unit.DOLLARS)} waived"
    else:
        words = "charged"
        amount = sum(charges[name].sum() for name in INTRADAY if name in charges.columns)
    figure = show(dollars(int(amount)), Unit.DOLLARS)
    return (
        f"{outcome.division:<4}  {outcome.as_of.label:<16}  {outcome.kind}  "
        f"{charges.height:>6,} portfolios  {figure:>22} {words}"
    )
