"""A default's loss, followed down the waterfall to the cent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.arrays import distinct, frame
from charges.engine.cents import Cents, share_out

MEAN_DAYS = 70


@dataclass(frozen=True)
class Waterfall:
    defaulters: pl.DataFrame  # member, loss, by_segregated, deposit, by_deposit, left
    contribution: int  # what the clearing house pays
    survivors: pl.DataFrame  # member, mean, requirement, cap, first_round, share
    rounds: int
    uncovered: int  # only where no survivor has a requirement

    def steps(self) -> dict[str, int]:
        """What each step of the waterfall pays. Together they make the loss."""
        first_round = int(self.survivors["first_round"].sum())
        return {
            "Segregated margin": int(self.defaulters["by_segregated"].sum()),
            "Defaulters' deposits": int(self.defaulters["by_deposit"].sum()),
            "Corporate contribution": self.contribution,
            "Survivors, first round": first_round,
            "Survivors, later rounds": int(self.survivors["share"].sum()) - first_round,
            "Uncovered": self.uncovered,
        }

    @property
    def loss(self) -> int:
        return int(self.defaulters["loss"].sum())


def waterfall(
    lost: pl.DataFrame, accounts: pl.DataFrame, families: Sequence[str], contribution: int, means: pl.DataFrame
) -> Waterfall:
    """Follow those families' default. `lost` is from `against_margin`, and `means` from `mean_requirements`."""
    defaults = pl.col("family").is_in(list(families))
    defaulters = _defaulters(lost.filter(defaults), accounts.filter(defaults))
    left = int(defaulters["left"].sum())
    contributed = min(left, contribution)
    survivors = survivors_with_caps(accounts.filter(~defaults), means)
    to_share = left - contributed
    first_round, share, rounds = _in_rounds(to_share, survivors["mean"].to_numpy(), survivors["cap"].to_numpy())
    uncovered = to_share - int(share.sum())
    return Waterfall(defaulters, contributed, frame(survivors, first_round=first_round, share=share), rounds, uncovered)


def _defaulters(lost: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """Each defaulter's loss and what pays it. Its deposits pay for all its accounts, and never an affiliate's."""
    apart = lost.filter("segregated")
    apart = apart.with_columns(by_segregated=np.minimum(apart["loss"].to_numpy(), _own_parts(apart, accounts)))
    own_deposit = pl.col("deposit").filter(~pl.col("segregated")).sum()
    members = accounts.group_by("member").agg(deposit=own_deposit)
    members = members.join(lost.group_by("member").agg(pl.col("loss").sum()), on="member", how="left")
    members = members.join(apart.group_by("member").agg(pl.col("by_segregated").sum()), on="member", how="left")
    unpaid = pl.col("loss") - pl.col("by_segregated")
    members = members.fill_null(0).with_columns(by_deposit=pl.min_horizontal(unpaid, "deposit"))
    return members.select(
        "member", "loss", "by_segregated", "deposit", "by_deposit", left=unpaid - pl.col("by_deposit")
    ).sort("member")


def _own_parts(apart: pl.DataFrame, accounts: pl.DataFrame) -> Cents:
    """Each participant's part of its segregated account's deposit, in proportion to their requirements."""
    names, account = distinct(apart["account"])
    deposits = dict(accounts.select("account", pl.col("deposit").fill_null(0)).iter_rows())
    wholes = np.array([deposits[name] for name in names], dtype=np.int64)
    return share_out(wholes, account, apart["requirement"].to_numpy())


def survivors_with_caps(accounts: pl.DataFrame, means: pl.DataFrame) -> pl.DataFrame:
    """Each member that would share a loss, with the most that one round can ask of it."""
    today = accounts.filter(~pl.col("segregated")).group_by("member").agg(pl.col("requirement").sum())
    members = today.join(means, on="member").filter(pl.col("mean") > 0)
    return members.select("member", "mean", "requirement", cap=pl.max_horizontal("mean", "requirement")).sort("member")


def _in_rounds(loss: int, means: Cents, caps: Cents) -> tuple[Cents, Cents, int]:
    """Each survivor's share of the first round and of them all, and how many there are."""
    if not len(caps):
        return caps, caps, 0
    whole_rounds, rest = divmod(loss, int(caps.sum()))
    last_round = _one_round(rest, means, caps)
    first_round = caps if whole_rounds else last_round
    in_all = caps * whole_rounds + last_round
    rounds = whole_rounds + bool(rest)
    return first_round, in_all, rounds


def _one_round(loss: int, means: Cents, caps: Cents) -> Cents:
    """Share one round's loss in proportion to the means. What a cap turns away goes to those still under theirs."""
    is_capped = np.zeros(len(caps), dtype=bool)
    while True:
        shares = np.where(is_capped, caps, 0)
        others = np.flatnonzero(~is_capped)
        shares[others] = share_out(np.array([loss - shares.sum()]), np.zeros(len(others), dtype=np.intp), means[others])
        if (shares <= caps).all():
            return shares
        is_capped |= shares > caps


def mean_requirements(closes: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Each member's mean unsegregated requirement, over those closes' `requirements` in which it has any."""
    days = [close.filter(~pl.col("segregated")).group_by("member").agg(pl.col("requirement").sum()) for close in closes]
    required = pl.col("requirement")
    return pl.concat(days).group_by("member").agg(mean=(required.sum() + pl.len() // 2) // pl.len())
