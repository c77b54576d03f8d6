"""What a participant still holds in an account, when a request ends their relationship."""

import polars as pl

from charges.desk.rehearsal.sources import Sources
from charges.engine.inputs import PORTFOLIO, Reference
from charges.feeds.store.open_positions import held_by

_AFTERWARDS = "A file of a later day that still has a row for it will be refused whole, and that cycle will wait."


def left_open(before: Sources, after: Sources) -> list[str]:
    """A sentence for each account and participant whose relationship is given an end, and that has open positions."""
    if before.book.reference_files == after.book.reference_files:
        return []
    book = after.book
    ends = _last_days(book.reference).drop_nulls("end")
    ends = ends.join(_last_days(before.book.reference), on=[*PORTFOLIO, "end"], how="anti")
    ends = ends.join(book.reference.accounts.select("account", "division"), on="account")
    found = []
    for (division,), own in ends.sort("division", *PORTFOLIO).group_by("division", maintain_order=True):
        held = held_by(book, str(division), own)
        for account, participant, end, _ in own.iter_rows():
            if names := held.get((account, participant)):
                ending = f"{participant}'s relationship with {account} would end on {end}"
                found.append(f"{ending}, and it still holds {names}. {_AFTERWARDS}")
    return found


def _last_days(reference: Reference) -> pl.DataFrame:
    """The end of each pair's last period, which is null if it has none."""
    periods = reference.relationships.sort("end", nulls_last=True)
    return periods.group_by(PORTFOLIO).agg(pl.col("end").last())
