"""VaR from the clearing house's own model, which takes the place of ours."""

import numpy as np

from charges.engine.arrays import filled, known, picked
from charges.engine.cents import Cents, Flags, to_cents
from charges.engine.charge import Sheet, Term
from margin_admin.units import Unit

FED = Term("var_fed", "From the var feed", Unit.TEXT)
STANDS_IN_AT = "stands_in_at"  # in a copy of a book: the VaR of a portfolio whose positions are left out


def fed_var(sheet: Sheet) -> tuple[Flags, Cents]:
    """Whether each portfolio's VaR was sent in the var feed, and that VaR."""
    return sheet.once(_fed)


def _fed(sheet: Sheet) -> tuple[Flags, Cents]:
    sent = sheet.inputs.var
    row = sheet.rows_in(sent)
    is_fed = picked(known(sent["var"]), row, False)
    var = picked(to_cents(filled(sent["var"], 0.0)), row, 0)
    if STANDS_IN_AT not in sheet.portfolios.columns:
        return is_fed, var
    stands_in = known(sheet.portfolios[STANDS_IN_AT])
    return is_fed | stands_in, np.where(stands_in, filled(sheet.portfolios[STANDS_IN_AT], 0), var)
