"""What the filings report of their own studies, for any two replays. Each cycle counts once in a mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from charges.engine.arrays import equal, is_among, kept
from charges.engine.catalogue import LABELS
from charges.engine.inputs import PORTFOLIO
from charges.studies.impact import shortfalls
from charges.studies.impact.comparing import BASES, COMPARED, compared, from_cents
from charges.studies.impact.side import Side
from charges.studies.impact.totals import with_totals
from margin_admin.pages.blocks import Block, Chart, Col, Figure, Table, Tiles, money, number, percent
from margin_admin.units import Unit
from margin_admin.words import counted
from members.terms import portfolio_name

_TOP = 20
_CHANGE = pl.col("after") - pl.col("before")


@dataclass
class Comparison:
    before: Side
    after: Side
    members: pl.DataFrame
    member: str = ""  # only this member's part
    year: int = 0

    def __post_init__(self) -> None:
        self.owners = self.before["required"].select("account", "member").unique()
        self.before, self.after = self._narrowed(self.before), self._narrowed(self.after)
        self.cycles = max(self.before["required"]["as_of"].n_unique(), 1)

    def _narrowed(self, side: Side) -> Side:
        own = kept(self.owners["account"], equal(self.owners["member"], self.member))
        narrowed = {}
        for name, rows in with_totals(side).items():
            if self.member and "account" in rows.columns:
                rows = kept(rows, is_among(rows["account"], own))
            if self.year:
                rows = rows.filter(pl.col("date" if "date" in rows.columns else "as_of").dt.year() == self.year)
            narrowed[name] = rows
        return narrowed

    @cached_property
    def by_member(self) -> pl.DataFrame:
        """A row a member and cycle."""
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
        """A row a cycle. A base that is unknown for anyone is unknown."""
        whole = [pl.when(pl.col(base).is_not_null().all()).then(pl.col(base).sum()).alias(base) for base in BASES]
        return self.by_member.group_by("as_of").agg(pl.col("before", "after").sum(), *whole).sort("as_of")

    @cached_property
    def components(self) -> list[str]:
        """Those that are ever charged."""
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
        before, after = (int(self.overall[side].sum()) / self.cycles for side in ("before", "after"))
        deficiencies = [side["coverage"]["deficiencies"].sum() for side in (self.before, self.after)]
        falling_short = []
        if self._falling_short is not None:
            falling_short = [("Accounts that would fall short, or further short", f"{self._falling_short.height:,}")]
        return [
            *falling_short,
            ("Mean requirement before", from_cents(before)),
            ("Mean requirement after", from_cents(after)),
            ("Mean change", from_cents(after - before)),
            ("Of the requirement", Figure((after - before) / before if before else None, Unit.FRACTION)),
            ("Deficiencies", f"{deficiencies[0]:,} before, {deficiencies[1]:,} after"),
        ]

    def blocks(self) -> list[Block]:
        daily = (
            self.overall.group_by(date=pl.col("as_of").dt.date())
            .agg(pl.col("before", "after").mean() / 100)
            .sort("date")
        )
        days, change = daily["date"].to_list(), (daily["after"] - daily["before"]).to_list()
        years = compared(self.overall.with_columns(year=pl.col("as_of").dt.year().cast(pl.String)), "year")
        whole = compared(self.overall.with_columns(span=pl.lit(str(self.year or "The whole span"))), "span")
        spans = whole | (dict(sorted(years.items())) if len(years) > 1 else {})
        by_cycle = self._summed("by_cycle", ["as_of"]).join(self.overall.select("as_of", *BASES), on="as_of")
        by_component = compared(by_cycle.sort("as_of"), "component")
        ordered = sorted(by_component, key=lambda name: name == "total")
        return [
            Tiles("Summary", self.headline()),
            *([] if self._falling_short is None else [shortfalls.table(self._falling_short)]),
            Chart(
                "Daily requirement",
                "line",
                days,
                {"Before": daily["before"].to_list(), "After": daily["after"].to_list()},
                "Day",
                half=True,
            ),
            Chart("Daily change", "bars", days, {"Change": change}, "Day", half=True),
            Table(
                "Requirement",
                ["Span", *COMPARED],
                [[name, *row] for name, row in spans.items()],
                note=f"Over {counted(self.overall.height, 'cycle')}.",
            ),
            Table("By component", ["Component", *COMPARED], [[LABELS[name], *by_component[name]] for name in ordered]),
            *self._portfolios(),
            self._coverage(),
            *self._intraday(),
            *self._higher_of(),
            Table(
                "By member",
                ["Member", *COMPARED],
                [[name, *row] for name, row in compared(self.by_member, "member").items()],
                paged=True,
            ),
        ]

    def _portfolios(self) -> list[Block]:
        sums = self._summed("by_portfolio", PORTFOLIO)
        counts = sums.group_by("component").agg(
            up=(_CHANGE > 0).sum(),
            down=(_CHANGE < 0).sum(),
            same=(_CHANGE == 0).sum(),
            first=((pl.col("before") == 0) & (pl.col("after") > 0)).sum(),
        )
        moved = [
            [LABELS[name], *rest]
            for name, *rest in counts.sort(
                pl.col("component") == "total",
                pl.col("up") + pl.col("down"),
                "component",
                descending=[False, True, False],
            ).iter_rows()
        ]
        totals = sums.filter((pl.col("component") == "total") & (_CHANGE != 0)).with_columns(
            change=_CHANGE, share=_CHANGE / pl.col("before").replace(0, None)
        )
        columns: list[str | Col] = ["Portfolio", *COMPARED[:3], percent("Change")]

        def top(by: str) -> list[list[Any]]:
            ranked = (
                totals.drop_nulls(by).sort(pl.col(by).abs(), *PORTFOLIO, descending=[True, False, False]).head(_TOP)
            )
            rows = ranked.select(*PORTFOLIO, pl.col("before", "after", "change") / self.cycles, "share").iter_rows()
            return [
                [portfolio_name(account, participant), *map(from_cents, amounts), share]
                for account, participant, *amounts, share in rows
            ]

        return [
            Table(
                "Portfolios that move",
                ["Component", *map(number, ("Up", "Down", "The same", "Charged for the first time"))],
                moved,
            ),
            Table(f"Top {_TOP} by dollars", columns, top("change"), "No portfolio's total changes."),
            Table(f"Top {_TOP} by percent", columns, top("share"), "No portfolio's total changes."),
        ]

    def _coverage(self) -> Table:
        rows = []
        for name, side in (("Before", self.before), ("After", self.after)):
            known, deficiencies, short = (side["coverage"][each].sum() for each in ("known", "deficiencies", "short"))
            coverage = 1 - int(deficiencies) / int(known) if known else None
            rows.append([name, known, deficiencies, coverage, from_cents(short)])
        columns: list[str | Col] = [
            "Side",
            number("Known observations"),
            number("Deficiencies"),
            percent("Coverage"),
            money("Their sum"),
        ]
        return Table("Backtest", columns, rows, note="The next day's intraday charges count as margin.")

    def _intraday(self) -> list[Block]:
        rows, days = [], max(self.before["days"].height, 1)
        for name, side in (("Before", self.before), ("After", self.after)):
            daily = (
                side["intraday"]
                .join(self.owners, on="account")
                .group_by(pl.col("as_of").dt.date())
                .agg(pl.len(), pl.col("amount").sum(), pl.col("member").n_unique())
            )
            rows.append(
                [
                    name,
                    int(daily["len"].sum()),
                    *(round(daily[c].sum() / days, 2) for c in ("len", "member")),
                    from_cents(daily["amount"].sum() / days),
                    from_cents(max(daily["amount"], default=0)),
                ]
            )
        columns: list[str | Col] = [
            "Side",
            *map(number, ("Charges", "Charges a day", "Members charged a day")),
            money("Charged a day"),
            money("Most in a day"),
        ]
        return [Table("Intraday charges", columns, rows, note="Less what was waived as trade errors.")]

    def _higher_of(self) -> list[Block]:
        rows = []
        for name, side in (("Before", self.before), ("After", self.after)):
            days = side["under"].group_by(PORTFOLIO).agg(days=pl.col("as_of").dt.date().n_unique())["days"]
            rows.append([name, len(days), int(days.sum()), max(days, default=0)])
        columns: list[str | Col] = [
            "Side",
            *map(number, ("Portfolios ever under it", "Portfolio-days", "Most days for one")),
        ]
        return [Table("Days under “higher of”", columns, rows)]
