"""VaR from the clearing house's own model, which takes the place of ours."""

from charges.engine._columns import filled, known, picked
from charges.engine.cents import Cents, Flags, to_cents
from charges.engine.charge import Sheet, Term
from margin_admin.units import Unit

FED = Term("var_fed", "From the var feed", Unit.TEXT)


def fed_var(sheet: Sheet) -> tuple[Flags, Cents]:
    sent = sheet.inputs.var
    row = sheet._rows_in(sent)
    return picked(known(sent["var"]), row, False), picked(to_cents(filled(sent["var"], 0.0)), row, 0)
