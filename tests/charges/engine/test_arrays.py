"""The steps on arrays against the Polars queries that they stand for, on few rows and on many."""

import numpy as np
import polars as pl
import pytest

from charges.engine import arrays
from charges.engine.portfolio import numbering
from charges.engine.portfolio.holdings import net_positions
from charges.engine.var import bonds
from charges.engine.var.fixed_income import ranked_losses
from charges.engine.var.quantile import move_at

SIZES = pytest.mark.parametrize(("count", "listed"), [(0, 5), (5, 0), (40, 30), (40, 3000), (900, 300), (30_000, 3000)])


def names(count, among, seed):
    numbers = np.random.default_rng(seed).integers(0, among + 10, count)
    return pl.Series("name", [None if number == 3 else f"É{number}" for number in numbers], pl.String)


@SIZES
def test_names_are_found_as_a_join_finds_them(count, listed):
    sought, among = names(count, listed, 1), pl.Series("name", [f"É{n}" for n in range(listed)], pl.String)
    table = among.to_frame().with_row_index("row")
    joined = sought.to_frame().join(table, on="name", how="left", maintain_order="left")["row"]
    assert arrays.taken(table, arrays.rows_of(sought, among))["row"].equals(joined)
    assert arrays.is_among(sought, among).tolist() == joined.is_not_null().to_list()
    assert arrays.each_once(sought).equals(sought.drop_nulls().unique().sort())


@SIZES
def test_texts_are_compared_and_numbered_as_polars_does(count, listed):
    for column in (names(count, listed, 1), names(count, listed, 1).fill_null("")):
        assert arrays.equal(column, "É4").tolist() == column.eq_missing("É4").to_list()
        assert arrays.has_text(column).tolist() == (column.fill_null("") != "").to_list()
        assert arrays.known(column).tolist() == column.is_not_null().to_list()
        assert arrays.is_among(column, ["É4", "É5"]).tolist() == column.is_in(["É4", "É5"]).fill_null(False).to_list()
        once, index = arrays.distinct(column)
        assert once.equals(column.drop_nulls().unique().sort())
        assert arrays.taken(once, index).equals(column)


def test_an_array_becomes_a_column_with_null_for_nan():
    every_other = np.array([1.0, 2.0, np.nan, 4.0, 5.0])[::2]
    assert arrays.column_of(every_other).to_list() == [1.0, None, 5.0]


@SIZES
def test_portfolios_are_paired_and_ordered_as_by_their_names(count, listed):
    left, right = (
        pl.DataFrame({"account": names(size, 30, seed), "participant": names(size, 9, seed + 1)}).fill_null("")
        for size, seed in ((count, 1), (listed, 3))
    )
    numbers = numbering.numbers_of(left)
    assert numbering.named(numbering.in_order(numbers)).equals(left.unique().sort(pl.all()))
    joined = left.with_row_index().join(right.with_row_index(), on=left.columns).sort("index", "index_right")
    assert np.array_equal(
        numbering.pairs(numbers, numbering.numbers_of(right)), joined["index", "index_right"].to_numpy().T
    )


@pytest.mark.parametrize("count", [50, 5000])
def test_rows_are_netted_and_a_residue_is_nothing(count):
    random = np.random.default_rng(1)
    p, s = (
        np.append([0, 0, 0], random.integers(1, 9, (2, count))[0]),
        np.append([0, 0, 0], random.integers(0, 7, count)),
    )
    quantity = np.append([0.1, 0.2, -0.3], random.integers(-3, 4, count))
    rows = pl.DataFrame({"p": p, "s": s, "net": quantity}).group_by("p", "s").sum().sort("p", "s")
    assert np.array_equal(net_positions(p, s, quantity, 7), rows.filter(pl.col("net").abs() > 0.5).to_numpy().T)


def test_a_bond_has_the_same_annuities_to_the_last_bit_among_few_or_many():
    random = np.random.default_rng(1)
    v, later = random.uniform(0.9, 1.01, 1000), np.sort(random.integers(0, 60, 1000))[::-1]
    for step in (9, 1000):
        assert np.array_equal(
            bonds._annuities(v[::step], later[::step]), np.array(bonds._annuities(v, later))[:, ::step]
        )


@pytest.mark.parametrize(("count", "rank"), [(2753, 2726), (2753, 2753), (2753, 1), (100, 99)])
def test_the_ranked_loss_is_the_sorted_one_even_among_ties(count, rank):
    random = np.random.default_rng(1)
    exposure, changes = random.integers(-3, 4, (70, 11)) * 1.0, random.integers(-9, 10, (count, 11)) * 1.0
    exposure[5] = 0
    losses = exposure @ changes.T
    assert np.array_equal(ranked_losses(exposure, changes, rank), np.sort(losses)[:, rank - 1])
    assert np.array_equal(move_at(losses, rank), np.argsort(losses, kind="stable")[:, rank - 1])
