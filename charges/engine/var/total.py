"""The VaR Charge: market VaR and what each division adds to it."""

import numpy as np

from charges.engine.charge import Charge, Component, Figures, Reads, Sheet
from members.terms import GSD, MBSD, NSCC


def _sum_of(division: str, *parts: str) -> Charge:
    def compute(sheet: Sheet) -> Figures:
        return Figures({"var_charge": np.sum([sheet[part] for part in parts], axis=0)})

    formula = " + ".join(f"{{{part}}}" for part in parts)
    component = Component("var_charge", "VaR Charge", formula, in_total=True, house=False)
    return Charge((division,), compute, (component,), reads=Reads.FIGURES)


CHARGES = (
    _sum_of(GSD, "market_var", "repo_interest_volatility", "higher_of"),
    _sum_of(MBSD, "market_var"),
    _sum_of(NSCC, "market_var", "gap_risk"),
)
