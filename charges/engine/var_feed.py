"""VaR from the clearing house's own model, which takes the place of ours."""

import numpy as np

from charges.engine.cents import Cents, Flags, to_cents
from charges.engine.charge import Sheet, Term
from margin_admin.units import Unit

FED = Term("var_fed", "From the var feed", Unit.TEXT)


def fed_var(sheet: Sheet) -> tuple[Flags, Cents]:
    sent = sheet.aligned(sheet.inputs.var)["var"]
    return sent.is_not_null().to_numpy(), to_cents(np.nan_to_num(sent.to_numpy()))
