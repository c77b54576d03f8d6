"""A what-if's answer, and the positions that it starts from."""

from typing import Any

import polars as pl

from charges.engine.catalogue import LABELS, ROLES, components_of
from charges.engine.portfolio.repo_terms import end_in_words
from charges.runs.explain import movers
from charges.runs.explain.premium import NOT_TESTED, is_untested
from charges.runs.explain.scope import Scope
from charges.runs.models import Run
from charges.runs.pages import component_tree
from charges.runs.pages.audience import Audience
from charges.studies.what_if.single import ASSUMES, Answer
from margin_admin.pages.blocks import WARN, Block, Col, Note, Table, Tiles, money, number
from margin_admin.pages.links import security_link

Rows = list[dict[str, Any]]
MINIMUM_OWED = "Minimum still owed"
_SHOWN = 15
_CHANGE = [money("Before"), money("After"), money("Change")]
_SHOCKED = "A shock moves today's prices. The history from which VaR is drawn stays as it was."


def answer_blocks(answer: Answer, run: Run, scope: Scope, as_csv: Table | None = None) -> list[Block]:
    """The totals, notes and components of a what-if's answer.

    A CSV file holds only the first table, so the total and `as_csv`, which says what was tried, join its rows.
    """

    def row(name: str, depth: int = 0) -> list[Any]:
        label = component_tree.indented(LABELS[name], depth)
        if is_untested(run, scope.account, name):
            return [label, NOT_TESTED, NOT_TESTED, None, ROLES[name]]
        before, after = answer.components[name]
        return [label, before, after, after - before, ROLES[name]]

    def is_shown(name: str) -> bool:
        return any(answer.components[name]) or is_untested(run, scope.account, name)

    ordered = component_tree.in_order(components_of(run.division, run.kind))
    rows = [row(name, depth) for name, depth in ordered if is_shown(name)]
    total = row("total")
    if as_csv:
        rows.append(total)
        if answer.minimum:
            rows.append([MINIMUM_OWED, None, answer.minimum, None, None])
        rows += [[f"{item}: {words}", None, None, None, None] for item, words in as_csv.rows]
        rows.append([ASSUMES, None, None, None, None])
    tiles = list(zip(("Total before", "Total after", "Change"), total[1:4], strict=True))
    if answer.minimum:
        tiles.append((MINIMUM_OWED, answer.minimum))
    notes = list(answer.notes)
    if answer.gain is not None:
        tiles.append(("Loss from the shock" if answer.gain < 0 else "Gain from the shock", abs(answer.gain)))
        notes.append(_SHOCKED)
    columns: list[str | Col] = ["Component", *_CHANGE, "Role"]
    blocks: list[Block] = [
        Tiles("Summary", tiles),
        *([Note(notes, WARN)] if notes else []),
        Table(
            f"{scope}, from {run}", columns, rows, "Every component is zero.", component_tree.HOW_PARTS_COMBINE, total
        ),
        Note([ASSUMES]),
    ]
    if elsewhere := [[account, was, now, now - was] for account, was, now in answer.elsewhere]:
        title = "This Sponsored Member's MLA Charge in its other accounts"
        blocks.append(Table(title, ["Account", *_CHANGE], elsewhere))
    return blocks


def asked_table(run: Run, scope: Scope, trades: Rows, shocks: Rows, repos: Rows, files: list[str]) -> Table:
    """A table of what was tried, as it was understood, so that an export stands alone."""

    def trade(row: dict[str, Any]) -> str:
        price = "" if row["contract_price"] is None else f" at {row['contract_price']}"
        return f"{row['quantity'].normalize():,f} {row['security'].upper()}{price}"

    rows = [["Portfolio", f"{scope}, from {run}"]]
    rows += [["Position" if row["replace"] else "Trade", trade(row)] for row in trades]
    rows += [["File of trades", name] for name in files]
    rows += [["Shock", f"{row['factor']} {row['move'].normalize():+f}{row['unit']}"] for row in shocks]
    rows += [
        ["Repo", f"{row['start_amount']:,f} {row['collateral']}, {end_in_words(row['end_date'])}"] for row in repos
    ]
    return Table("What was tried", ["Item", "Details"], rows)


def held_now(audience: Audience, run: Run, scope: Scope) -> Table:
    """A table of the portfolio's largest positions in the run."""
    own = (pl.col("account") == scope.account) & (pl.col("participant") == scope.participant)
    held = movers.held_in(run, own).filter(pl.col("quantity") != 0)
    held = held.sort(pl.col("value").abs(), "security", descending=[True, False])
    columns: list[str | Col] = ["Security", number("Quantity"), number("Price"), money("Market value")]
    rows = held.select("security", "quantity", "price", "value")
    table = _table(audience, f"What {scope} holds in {run}", columns, rows, _SHOWN)
    table.empty = "No positions. For an omnibus account, enter a participant."
    return table


def held_table(audience: Audience, positions: pl.DataFrame, title: str, whole: bool) -> Table:
    """A table of the positions before and after, with what was traded first."""
    is_traded = pl.col("quantity") != pl.col("quantity_now")
    held = positions.filter((pl.col("quantity") != 0) | is_traded)
    held = held.sort(is_traded, pl.col("value_now").abs(), "security", descending=[True, True, False])
    figures = map(number, ("Quantity before", "Quantity after", "Price before", "Price after"))
    columns: list[str | Col] = ["Security", *figures, money("Market value after")]
    rows = held.select("security", "quantity", "quantity_now", "price", "price_now", "value_now")
    return _table(audience, title, columns, rows, held.height if whole else _SHOWN)


def _table(audience: Audience, title: str, columns: list[str | Col], held: pl.DataFrame, shown: int) -> Table:
    name = security_link if audience.is_staff else str
    rows = [[name(security), *figures] for security, *figures in held.head(shown).iter_rows()]
    note = f"The first {shown} of {held.height:,}. The workbook has them all." if held.height > shown else ""
    return Table(title, columns, rows, "It holds no securities.", note)
