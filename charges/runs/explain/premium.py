"""An Excess Capital Premium that could not be tested, which is never shown as $0."""

from functools import lru_cache

import polars as pl

from charges.engine.inputs import CYCLE
from charges.feeds.store.book import reference_of
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest

PREMIUM = "excess_capital_premium"
NOT_TESTED = "not tested"
WHY_NOT_TESTED = "The Excess Capital Premium is not tested, since the member has no capital on record."


def untested_accounts(run: Run) -> frozenset[str]:
    """Returns the accounts whose member's capital was blank in a cycle. A check has no premium, and so none."""
    return _without_capital(run.manifest) if run.kind == CYCLE else frozenset()


def is_untested(run: Run, account: str, component: str) -> bool:
    """Says whether this component of an account's portfolios is a premium that the run could not test."""
    return component == PREMIUM and account in untested_accounts(run)


@lru_cache(maxsize=64)  # or a list would join members to accounts again for each of its rows
def _without_capital(manifest: str) -> frozenset[str]:
    reference = reference_of(read_manifest(manifest).reference)
    blank = reference.members.filter(pl.col("capital").is_null())
    return frozenset(reference.accounts.join(blank, on="member", how="semi")["account"])
