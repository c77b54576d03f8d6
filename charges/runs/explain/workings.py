"""One component of one portfolio, set out so that a reader can redo the sum. Pages and the API both show this."""

from dataclasses import dataclass
from functools import cached_property
from string import Formatter
from typing import Any

import numpy as np
import polars as pl

from charges.engine.addons.waived import WAIVED, waivers_that_hold
from charges.engine.catalogue import charges_of, components_of
from charges.engine.charge import Component, Term, Working
from charges.engine.inputs import Outcome
from charges.engine.run import compute
from charges.runs.explain.premium import NOT_TESTED, WHY_NOT_TESTED, is_untested
from charges.runs.explain.scope import Narrowed, Scope
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import outcome_of
from margin_admin.units import Unit, dollars, show

_MODELLED = ("simulated_var", "filtered_var", "spread_risk", "parametric_var", "bid_ask", "var_floor")
LARGEST = 10  # rows of a ranked table that are worth reading


class NotInRun(LookupError):
    """The run has no figures for that portfolio."""


@dataclass
class Portfolio:
    """A portfolio's figures in a stored run. For a member, nothing confidential leaves this class."""

    run: Run
    account: str
    participant: str
    for_staff: bool

    def __post_init__(self) -> None:
        self.outcome = outcome_of(self.run)
        parameters = read_manifest(self.run.manifest).in_force
        self.own = (pl.col("account") == self.account) & (pl.col("participant") == self.participant)
        charges = self.outcome.tables["charges"].filter(self.own)
        if charges.is_empty():
            raise NotInRun
        self.waivers = waivers_that_hold(self.outcome, self.own)
        # Even a row of 0 would tell a member that another has a waiver.
        among = [name for name in charges.columns if name != WAIVED or self.waivers is not None]
        self.components = components_of(self.run.division, self.run.kind, parameters, among=among)
        self.amounts = {name: dollars(charges[name][0]) for name in self.components}
        self.values: dict[str, Any] = self.outcome.tables["terms"].filter(self.own).row(0, named=True) | self.amounts
        self.terms = {
            term.name: term for charge in charges_of(self.run.division, self.run.kind) for term in charge.terms
        }
        self.terms |= {name: Term(name, each.label) for name, each in self.components.items()}

    @cached_property
    def detailed(self) -> Outcome:
        """The same engine again, on this portfolio alone, for the workings that are too large to store."""
        narrowed = Narrowed(self.run, Scope("", self.account, self.participant))
        return compute(narrowed.inputs(narrowed.snapshots()), narrowed.state(), detailed=True)

    def computed(self, name: str) -> bool:
        """Says whether a component was worked out. Market VaR's parts are not, if it was fed or nothing is held."""
        if name in _MODELLED and self.values.get("var_fed"):
            return False
        return all(field in self.values for field in names_in(self._formula(name)))

    def formula(self, name: str) -> list[str]:
        """Returns a component's formula in words, then with this run's numbers, then its result."""
        if not self.computed(name):
            return ["not computed: market VaR came from the var feed, or there are no positions to model"]
        if is_untested(self.run, self.account, name):
            return [NOT_TESTED]
        template = self._formula(name)
        names = {key: term.label for key, term in self.terms.items()}
        lines = [template.format_map(names), self.filled(template), show(self.amounts[name], Unit.DOLLARS)]
        return list(dict.fromkeys(lines))

    def method(self, name: str) -> str:
        if is_untested(self.run, self.account, name):
            return WHY_NOT_TESTED
        if not self.computed(name):
            return ""
        return " ".join(filter(None, [self.filled(self.components[name].method), self._waiver_of(name)]))

    def _waiver_of(self, name: str) -> str:
        """Says how much of a component is waived, if any is."""
        if self.waivers is None:
            return ""
        for row in self.waivers.filter(component=name).iter_rows(named=True):
            share, amount = show(row["waived_share"], Unit.FRACTION), show(abs(row["part"]), Unit.DOLLARS)
            return (
                f"It is shown in full, but {share} of it is waived in requirements due up to {row['waived_until']}: "
                f"the component Waived takes {amount} off the total."
            )
        return ""

    def parts(self, name: str) -> list[str]:
        """Returns the other components that this one's formula names."""
        return [field for field in names_in(self._formula(name)) if field in self.components and field != name]

    def filled(self, template: str) -> str:
        shown = {
            name: show(self.values.get(name), term.unit) if self._may_show(term) else f"[{term.label}]"
            for name, term in self.terms.items()
        }
        shown |= {name: NOT_TESTED for name in self.components if is_untested(self.run, self.account, name)}
        return template.format_map(shown)

    def tables(self, name: str) -> list[tuple[Working, pl.DataFrame]]:
        found = []
        for working in self.components[name].workings if self.computed(name) else ():
            tables = self.outcome.tables if working.name in self.outcome.tables else self.detailed.tables
            if working.name not in tables:
                continue
            rows = tables[working.name].filter(self.own)
            if not self.for_staff:
                rows = _for_member(working.name, rows)
            columns = tuple(
                term
                for term in working.columns
                if self._may_show(term) and term.name in rows.columns and rows[term.name].null_count() < rows.height
            )
            if columns:
                shown = Working(working.name, working.title, columns)
                found.append((shown, rows.select(term.name for term in columns)))
        return found

    def histogram(self, working: Working) -> tuple[list[float], list[float]]:
        """Returns the middle of each band of losses, and the percentage of the past moves in it."""
        counts, edges = np.histogram(self.detailed.tables[working.name].filter(self.own)["loss"].to_numpy(), bins=41)
        return ((edges[:-1] + edges[1:]) / 2).tolist(), np.round(100 * counts / counts.sum(), 2).tolist()

    def _may_show(self, term: Term) -> bool:
        return self.for_staff or not term.confidential

    def _formula(self, name: str) -> str:
        component: Component = self.components[name]
        return component.formula if isinstance(component.formula, str) else component.formula(self.values)


def names_in(formula: str) -> list[str]:
    """Returns the terms and components that a formula names."""
    return [field for _, field, _, _ in Formatter().parse(formula) if field]


def _for_member(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Cuts out what would give away the window's length or a repo bucket's span of days, which are unpublished."""
    if table.endswith("_losses") or table in ("buffer_periods", "dividends_added_back"):
        return rows.head(LARGEST)
    if table == "repo_buckets":
        return rows.with_columns(pl.col("bucket").str.split(",").list.first())
    return rows
