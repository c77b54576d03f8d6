"""What the filings report of their own studies, for any two replays. Each cycle counts once in a mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from charges.engine.catalogue import LABELS, ROLES
from charges.engine.inputs import PORTFOLIO
from charges.studies.impact import shortfalls
from charges.studies.impact.comparing import BASES, COMPARED, compared, dollars_from_cents
from charges.studies.impact.side import Side
from charges.studies.impact.totals import with_totals
from margin_admin.pages.blocks import Block, Chart, Col, Figure, Table, Tiles, money, number, percent
from margin_admin.units import Unit
from margin_admin.words import counted
from members.terms import portfolio_name

_TOP = 20
_CHANGE = pl.col("after") - pl.col("before")


def _with_components_of(side: Side, other: Side) -> Side:
    """The side with 0 for any component that only the other has, as when an upgrade came between the two."""
    lacking = {name: pl.lit(0, pl.Int64) for name in other["by_cycle"].columns if name not in side["by_cycle"].columns}
    return side | {table: side[table].with_columns(**lacking) for table in ("by_cycle", "by_portfolio")}


@dataclass
class Comparison:
    """The two sides of a study compared, for everyone or for one member or year."""

    before: Side
    after: Side
    members: pl.DataFrame
    member: str = ""  # only this member's part
    year: int = 0

    def __post_init__(self) -> None:
        self.owners = self.before["required"].select("account", "member").unique()
        self.before, self.after = self._narrowed(self.before), self._narrowed(self.after)
        self.before, self.after = (
            _with_components_of(self.before, self.after),
            _with_components_of(self.after, self.before),
        )
        self.cycles = max(self.before["required"]["as_of"].n_unique(), 1)

    def _narrowed(self, side: Side) -> Side:
        own = self.owners.filter(member=self.member)["account"].implode()
        narrowed = {}
        for name, rows in with_totals(side).items():
            if self.member and "account" in rows.columns:
                rows = rows.filter(pl.col("account").is_in(own))
            if self.year:
                rows = rows.filter(pl.col("date" if "date" in rows.columns else "as_of").dt.year() == self.year)
            narrowed[name] = rows
        return narrowed

    @cached_property
    def by_member(self) -> pl.DataFrame:
        """A row for each member and cycle: its requirement before and after, and the bases of the percentages."""
        known = pl.col("deposit").is_not_null().all()
        before = (
            self.before["required"]
            .group_by("as_of", "member")
            .agg(
                before=pl.col("requirement").sum(),
                var=pl.col("var_charge").sum(),
                deposit=pl.when(known).then(pl.col("deposit").sum()),
            )
        )
        after = self.after["required"].group_by("as_of", "member").agg(after=pl.col("requirement").sum())
        capital = self.members.select("member", pl.col("capital") * 100)
        both = before.join(after, on=["as_of", "member"]).join(capital, on="member")
        return both.sort("as_of", "member")  # the last digits of a mean depend on the order

    @cached_property
    def overall(self) -> pl.DataFrame:
        """A row for each cycle, with all members summed. A base that is unknown for anyone is unknown."""
        whole = [pl.when(pl.col(base).is_not_null().all()).then(pl.col(base).sum()).alias(base) for base in BASES]
        return self.by_member.group_by("as_of").agg(pl.col("before", "after").sum(), *whole).sort("as_of")

    @cached_property
    def components(self) -> list[str]:
        """The components that are ever charged, on either side."""
        tables = [side[table] for table in ("by_cycle", "by_portfolio") for side in (self.before, self.after)]
        names = [name for name in tables[0].columns if name in LABELS]
        return [name for name in names if any(rows[name].min() or rows[name].max() for rows in tables)]

    def _summed(self, table: str, by: list[str]) -> pl.DataFrame:
        """A row for each of `by` and each component, with its sums before and after."""
        before, after = (
            side[table]
            .group_by(by)
            .agg(pl.col(self.components).sum())
            .unpivot(self.components, index=by, variable_name="component", value_name=name)
            .cast({name: pl.Int64})
            for name, side in (("before", self.before), ("after", self.after))
        )
        return before.join(after, on=[*by, "component"], how="full", coalesce=True).fill_null(0)

    @cached_property
    def _falling_short(self) -> pl.DataFrame | None:
        sides = self.before["required"], self.after["required"]
        return shortfalls.by_account(*sides) if shortfalls.moves_collateral(*sides) else None

    def headline(self) -> list[tuple[str, Any]]:
        """The few figures that open the study's page, and stand beside the request that it studied."""
        before, after = (int(self.overall[side].sum()) / self.cycles for side in ("before", "after"))
        deficiencies = [side["coverage"]["deficiencies"].sum() for side in (self.before, self.after)]
        falling_short = []
        if self._falling_short is not None:
            falling_short = [("Accounts that would fall short, or further short", f"{self._falling_short.height:,}")]
        return [
            *falling_short,
            ("Mean requirement before", dollars_from_cents(before)),
            ("Mean requirement after", dollars_from_cents(after)),
            ("Mean change", dollars_from_cents(after - before)),
            ("Of the requirement", Figure((after - before) / before if before else None, Unit.FRACTION)),
            ("Deficiencies", f"{deficiencies[0]:,} before, {deficiencies[1]:,} after"),
        ]

    def blocks(self) -> list[Block]:
        """Every table and chart of the comparison, in the page's order."""
        by_day = self.overall.group_by(date=pl.col("as_of").dt.date())
        daily = by_day.agg(pl.col("before", "after").mean() / 100).sort("date")
        days = daily["date"].to_list()
        levels: dict[str, Any] = {"Before": daily["before"].to_list(), "After": daily["after"].to_list()}
        change = (daily["after"] - daily["before"]).to_list()
        members = [[name, *row] for name, row in compared(self.by_member, "member").items()]
        return [
            Tiles("Summary", self.headline()),
            *([] if self._falling_short is None else [shortfalls.table(self._falling_short)]),
            Chart("Daily requirement", "line", days, levels, "Day", half=True),
            Chart("Daily change", "bars", days, {"Change": change}, "Day", half=True),
            self._by_span(),
            self._by_component(),
            *self._portfolios(),
            self._coverage(),
            self._intraday(),
            self._higher_of(),
            Table("By member", ["Member", *COMPARED], members, paged=True),
        ]

    def _by_span(self) -> Table:
        spans = compared(self.overall.with_columns(span=pl.lit(str(self.year or "The whole span"))), "span")
        years = compared(self.overall.with_columns(year=pl.col("as_of").dt.year().cast(pl.String)), "year")
        if len(years) > 1:
            spans |= dict(sorted(years.items()))
        rows = [[name, *row] for name, row in spans.items()]
        return Table("Requirement", ["Span", *COMPARED], rows, note=f"Over {counted(self.overall.height, 'cycle')}.")

    def _by_component(self) -> Table:
        by_cycle = self._summed("by_cycle", ["as_of"]).join(self.overall.select("as_of", *BASES), on="as_of")
        found = compared(by_cycle.sort("as_of"), "component")
        total_last = sorted(found, key=lambda name: name == "total")
        rows = [[LABELS[name], *found[name], ROLES[name]] for name in total_last]
        return Table("By component", ["Component", *COMPARED, "Role"], rows)

    def _portfolios(self) -> list[Block]:
        sums = self._summed("by_portfolio", PORTFOLIO)
        counts = sums.group_by("component").agg(
            up=(_CHANGE > 0).sum(),
            down=(_CHANGE < 0).sum(),
            same=(_CHANGE == 0).sum(),
            first=((pl.col("before") == 0) & (pl.col("after") > 0)).sum(),
        )
        is_total = pl.col("component") == "total"
        counts = counts.sort(is_total, pl.col("up") + pl.col("down"), "component", descending=[False, True, False])
        moved = [[LABELS[name], *rest, ROLES[name]] for name, *rest in counts.iter_rows()]
        totals = sums.filter(is_total & (_CHANGE != 0))
        totals = totals.with_columns(change=_CHANGE, share=_CHANGE / pl.col("before").replace(0, None))
        columns: list[str | Col] = ["Portfolio", *COMPARED[:3], percent("Change")]

        def top(by: str) -> list[list[Any]]:
            ranked = totals.drop_nulls(by).sort(pl.col(by).abs(), *PORTFOLIO, descending=[True, False, False])
            means = pl.col("before", "after", "change") / self.cycles
            rows = ranked.head(_TOP).select(*PORTFOLIO, means, "share").iter_rows()
            return [
                [portfolio_name(account, participant), *map(dollars_from_cents, amounts), share]
                for account, participant, *amounts, share in rows
            ]

        directions = map(number, ("Up", "Down", "The same", "Charged for the first time"))
        return [
            Table("Portfolios that move", ["Component", *directions, "Role"], moved),
            Table(f"Top {_TOP} by dollars", columns, top("change"), "No portfolio's total changes."),
            Table(f"Top {_TOP} by percent", columns, top("share"), "No portfolio's total changes."),
        ]

    def _coverage(self) -> Table:
        rows = []
        for name, side in (("Before", self.before), ("After", self.after)):
            known, deficiencies, short = (side["coverage"][each].sum() for each in ("known", "deficiencies", "short"))
            coverage = 1 - int(deficiencies) / int(known) if known else None
            rows.append([name, known, deficiencies, coverage, dollars_from_cents(short)])
        columns: list[str | Col] = [
            "Side",
            number("Known observations"),
            number("Deficiencies"),
            percent("Coverage"),
            money("Their sum"),
        ]
        return Table("Backtest", columns, rows, note="The next day's intraday charges count as margin.")

    def _intraday(self) -> Table:
        rows = []
        days = max(self.before["days"].height, 1)
        for name, side in (("Before", self.before), ("After", self.after)):
            by_day = side["intraday"].join(self.owners, on="account").group_by(pl.col("as_of").dt.date())
            daily = by_day.agg(pl.len(), pl.col("amount").sum(), pl.col("member").n_unique())
            charges = int(daily["len"].sum())
            counts = [charges, round(charges / days, 2), round(daily["member"].sum() / days, 2)]
            amounts = [daily["amount"].sum() / days, max(daily["amount"], default=0)]
            rows.append([name, *counts, *map(dollars_from_cents, amounts)])
        counted_columns = map(number, ("Charges", "Charges a day", "Members charged a day"))
        columns: list[str | Col] = ["Side", *counted_columns, money("Charged a day"), money("Most in a day")]
        return Table("Intraday charges", columns, rows, note="Less what was waived as trade errors.")

    def _higher_of(self) -> Table:
        rows = []
        for name, side in (("Before", self.before), ("After", self.after)):
            days = side["under"].group_by(PORTFOLIO).agg(days=pl.col("as_of").dt.date().n_unique())["days"]
            rows.append([name, len(days), int(days.sum()), max(days, default=0)])
        counts = map(number, ("Portfolios ever under it", "Portfolio-days", "Most days for one"))
        return Table("Days under “higher of”", ["Side", *counts], rows)
