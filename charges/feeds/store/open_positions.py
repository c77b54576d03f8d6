"""What portfolios still hold, in words, for whoever would close an account or end a relationship."""

from collections import defaultdict

import polars as pl

from charges.engine.inputs import PORTFOLIO
from charges.feeds.book import ALWAYS, Book
from margin_admin.errors import listed
from margin_admin.units import Unit, show

_MOST_NAMED = 5


def held_by(book: Book, division: str, portfolios: pl.DataFrame) -> dict[tuple[str, str], str]:
    """Lists each portfolio's latest positions, largest first, and its repos. One that holds nothing is left out."""
    found = defaultdict[tuple[str, str], list[str]](list)
    positions = book.snapshot("positions", division, ALWAYS).join(portfolios, on=PORTFOLIO, how="semi")
    net = positions.group_by(*PORTFOLIO, "security").agg(pl.col("quantity").sum()).filter(pl.col("quantity") != 0)
    for account, participant, security, quantity in net.sort(-pl.col("quantity").abs(), "security").iter_rows():
        found[account, participant].append(f"{quantity:,.0f} of {security}")
    repos = book.snapshot("repos", division, ALWAYS).join(portfolios, on=PORTFOLIO, how="semi")
    running = repos.filter(pl.col("start_amount") != 0, pl.col("end_date") > pl.col("as_of").dt.date())
    for account, participant, gross in running.group_by(PORTFOLIO).agg(pl.col("start_amount").abs().sum()).iter_rows():
        found[account, participant].append(f"{show(gross, Unit.DOLLARS)} of repos")
    return {portfolio: listed(names, _MOST_NAMED) for portfolio, names in found.items()}
