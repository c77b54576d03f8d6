"""Cover for a scheduled event that may move markets."""

from charges.engine.cents import to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS
from parameters.schedules.rules.declarations import VolatilityEvent


def compute(sheet: Sheet) -> Figures:
    """A share of the VaR Charge, at the highest rate of the declared events that are near."""
    calendar, due = sheet.inputs.calendar, sheet.inputs.due_day
    near = [e for e in sheet.parameters.every(VolatilityEvent) if calendar.shift(e.day, -e.lead_days) <= due <= e.day]
    event = max(near, key=lambda event: event.rate, default=None)
    rate = event.rate if event else 0.0
    terms = {"event_rate": rate, "event_name": f"{event.name} on {event.day}".strip() if event else "none"}
    return Figures({"volatility_event": to_cents(rate * sheet["var_charge"] / 100)}, terms)


CHARGE = Charge(
    FIXED_INCOME_DIVISIONS,
    compute,
    (
        Component(
            "volatility_event",
            "Volatility event",
            "{event_rate} × {var_charge}",
            "The event is {event_name}. Where several are near, the highest rate is charged.",
            schedules=("volatility_event",),
            feeds=(),
            in_total=True,
        ),
    ),
    (Term("event_rate", "Rate", Unit.FRACTION, confidential=True), Term("event_name", "Event", Unit.TEXT)),
    reads=Reads.FIGURES,
)
