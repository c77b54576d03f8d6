"""What was required and held at the quarter's last close: 4.1, 4.3, 6.1 and 6.2."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from charges.engine.stress.waterfall import MEAN_DAYS, mean_requirements, survivors_with_caps
from charges.feeds.store.book import reference_of
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import outcome_of
from charges.stress.disclosure.layout import AGGREGATED, Line
from charges.stress.results import recent_requirements
from margin_admin.units import cents, dollars
from parameters.schedules.rules.stress import Stress

CASH_PLACES = {
    "1": "At the central bank",
    "3": "Secured, at commercial banks",
    "4": "Unsecured, at commercial banks",
}
_COLUMNS = {"5": ["treasury", "tips"], "7": ["agency", "mortgage"]}
_BASES = {"PreHaircut": "market_value", "PostHaircut": "value"}
_IS_CLIENT = pl.col("account_type").str.ends_with("omnibus")
_IS_GROSS = (pl.col("account_type") == "sponsored_omnibus") | pl.col("segregated")
_ROUNDS = (
    "Further rounds, each capped at the greater of a member's mean requirement "
    f"over {MEAN_DAYS} Business Days and the day's."
)


def lines(run: Run, cash_place: str) -> Iterator[Line]:
    """The lines of 4.1, 4.3, 6.1 and 6.2 at that close."""
    accounts = _accounts(run)
    held = _holdings(run).join(accounts, on="account") if accounts["deposit"].count() else None
    mutual = ~pl.col("segregated")
    yield Line(
        AGGREGATED,
        {
            "4_1_1": dollars(cents(read_manifest(run.manifest).in_force[Stress].corporate_contribution)),
            "4_1_4": _sum(accounts.filter(mutual), "requirement"),
            "4_1_5": None if held is None else _sum(accounts.filter(mutual), "deposit"),
            "4_1_8": _sum(survivors_with_caps(accounts, mean_requirements(recent_requirements(run))), "cap"),
            "4_1_9": _ROUNDS,
        },
    )
    everyone = pl.lit(True)
    parts = {
        "House_Net": ~_IS_CLIENT,
        "Client_Gross": _IS_GROSS,
        "Client_Net": _IS_CLIENT & ~_IS_GROSS,
        "Total": everyone,
    }
    for description, own in parts.items():
        yield Line("DataFile_6_1", {"6_1_1": _sum(accounts.filter(own), "requirement")}, description)
    for basis, column in _BASES.items():
        yield Line("DataFile_4_3", _by_type("4_3", held, mutual, column, cash_place), basis)
    for whose, own in {"HouseIM": ~_IS_CLIENT, "ClientIM": _IS_CLIENT, "TotalIM": everyone}.items():
        for basis, column in _BASES.items():
            yield Line("DataFile_6_2", _by_type("6_2", held, own, column, cash_place), f"{whose}_{basis}")


def without_deposits(run: Run) -> int:
    """How many accounts with a requirement had no deposit on record."""
    return outcome_of(run).tables["requirements"].filter(pl.col("deposit").is_null(), pl.col("requirement") > 0).height


def _accounts(run: Run) -> pl.DataFrame:
    types = reference_of(read_manifest(run.manifest).reference).accounts.select("account", account_type="type")
    return outcome_of(run).tables["requirements"].join(types, on="account")


def _holdings(run: Run) -> pl.DataFrame:
    """What was on deposit: account, type, market value and value. A deposit that is one number is cash."""
    tables = outcome_of(run).tables
    cash = tables["requirements"].drop_nulls("deposit")
    cash = cash.select("account", type=pl.lit("cash"), market_value="deposit", value="deposit")
    if "collateral" not in tables:
        return cash
    collateral = tables["collateral"]
    accepted = collateral.filter(pl.col("worthless") == "").select(cash.columns)
    return pl.concat([cash.join(collateral, on="account", how="anti"), accepted])


def _by_type(part: str, held: pl.DataFrame | None, own: pl.Expr, column: str, cash_place: str) -> dict[str, Decimal]:
    if held is None:
        return {}
    rows = held.filter(own)
    columns = _COLUMNS | ({cash_place: ["cash"]} if cash_place else {})
    sums = {number: _sum(rows.filter(pl.col("type").is_in(types)), column) for number, types in columns.items()}
    return {f"{part}_{number}": amount for number, amount in (sums | {"15": _sum(rows, column)}).items()}


def _sum(rows: pl.DataFrame, column: str) -> Decimal:
    return dollars(int(rows[column].sum()))
