"""Cover for the extra day of a holiday."""

from charges.engine.cents import to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS
from parameters.schedules.rules.add_ons import Holiday


def compute(sheet: Sheet) -> Figures:
    """A share of the VaR Charge, in a requirement that is due on the Business Day before a holiday."""
    schedule, calendar = sheet.parameters[Holiday], sheet.inputs.calendar
    find = calendar.closure_after if schedule.method == "market_open" else calendar.holiday_after
    holiday = find(sheet.inputs.due_day)
    rate = schedule.rate if holiday else 0.0
    terms = {"holiday_rate": rate, "holiday_name": f"{holiday.name}, {holiday.day}" if holiday else "none follows"}
    return Figures({"holiday": to_cents(rate * sheet["var_charge"] / 100)}, terms)


CHARGE = Charge(
    FIXED_INCOME_DIVISIONS,
    compute,
    (
        Component(
            "holiday",
            "Holiday Charge",
            "{holiday_rate} × {var_charge}",
            "Charged in requirements due on the Business Day before a holiday that its method counts: {holiday_name}.",
            schedules=("holiday",),
            feeds=(),
            in_total=True,
        ),
    ),
    (Term("holiday_rate", "Rate", Unit.FRACTION, confidential=True), Term("holiday_name", "Holiday", Unit.TEXT)),
    reads=Reads.FIGURES,
)
