"""What a participant still holds in an account, when a request ends their relationship."""

import polars as pl

from charges.desk.rehearsal.sources import Sources
from charges.engine.inputs import PORTFOLIO, Reference
from charges.feeds.book import ALWAYS, Book
from margin_admin.errors import listed
from margin_admin.units import Unit, show

_MOST_NAMED = 5


def left_open(before: Sources, after: Sources) -> dict[tuple[str, str], str]:
    """A sentence for each account and participant whose relationship is given an end, and that has open positions."""
    if before.book.reference_files == after.book.reference_files:
        return {}
    book = after.book
    ends = _last_days(book.reference).drop_nulls("end")
    ends = ends.join(_last_days(before.book.reference), on=[*PORTFOLIO, "end"], how="anti")
    ends = ends.join(book.reference.accounts.select("account", "division"), on="account")
    found = {}
    for (division,), own in ends.sort(PORTFOLIO).group_by("division", maintain_order=True):
        held = _held(book, str(division), own)
        for account, participant, end, _ in own.iter_rows():
            if names := held.get((account, participant)):
                ending = f"{participant}'s relationship with {account} would end on {end}"
                found[account, participant] = f"{ending}, and it still holds {listed(names, _MOST_NAMED)}."
    return found


def _last_days(reference: Reference) -> pl.DataFrame:
    """The end of each pair's last period, which is null if it has none."""
    periods = reference.relationships.sort("end", nulls_last=True)
    return periods.group_by(PORTFOLIO).agg(pl.col("end").last())


def _held(book: Book, division: str, portfolios: pl.DataFrame) -> dict[tuple[str, str], list[str]]:
    """Each portfolio's latest positions and repos in words, largest first."""
    found: dict[tuple[str, str], list[str]] = {}
    positions = book.snapshot("positions", division, ALWAYS).join(portfolios, on=PORTFOLIO, how="semi")
    net = positions.group_by(*PORTFOLIO, "security").agg(pl.col("quantity").sum()).filter(pl.col("quantity") != 0)
    for account, participant, security, quantity in net.sort(-pl.col("quantity").abs(), "security").iter_rows():
        found.setdefault((account, participant), []).append(f"{quantity:,.0f} of {security}")
    repos = book.snapshot("repos", division, ALWAYS).join(portfolios, on=PORTFOLIO, how="semi")
    running = repos.filter(pl.col("start_amount") != 0, pl.col("end_date") > pl.col("as_of").dt.date())
    for account, participant, gross in running.group_by(PORTFOLIO).agg(pl.col("start_amount").abs().sum()).iter_rows():
        found.setdefault((account, participant), []).append(f"{show(gross, Unit.DOLLARS)} of repos")
    return found
