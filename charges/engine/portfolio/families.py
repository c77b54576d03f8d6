"""Affiliated Families. A member with no family is one by itself."""

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, distinct
from charges.engine.cents import Flags, Indexes


def family_numbers(members: pl.DataFrame, stands_apart: Flags | bool = False) -> Indexes:
    """A number for each member's family. One that `stands_apart` counts as having no family."""
    families, family = distinct(members["family"])
    is_alone = (family == ABSENT) | stands_apart
    return np.where(is_alone, len(families) + np.arange(members.height), family)


def families_of(members: pl.DataFrame) -> pl.DataFrame:
    """Each member with its family's name. A lone member's code may also be a family's, so the two are told apart."""
    shares_a_name = pl.col("member").is_in(members["family"].drop_nulls().implode())
    alone = pl.when(shares_a_name).then(pl.col("member") + " (member)").otherwise("member")
    return members.select("member", family=pl.coalesce("family", alone))
