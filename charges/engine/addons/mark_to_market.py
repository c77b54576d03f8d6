"""NSCC collects an unrealised loss as margin."""

import numpy as np

from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from members.terms import NSCC


def compute(sheet: Sheet) -> Figures:
    """Each portfolio's loss against its contract prices. A gain counts as 0."""
    mark = sheet.holdings.mark
    return Figures({"mark_to_market": np.maximum(-mark, 0)}, {"mark": mark / 100})


CHARGE = Charge(
    (NSCC,),
    compute,
    (
        Component(
            "mark_to_market",
            "Mark-to-market",
            "max(0, −({mark}))",
            "The mark is Σ quantity × (price − contract price).",
            in_total=True,
        ),
    ),
    (Term("mark", "Mark"),),
    reads=Reads.THE_BOOK,
)
