"""The steps on arrays against the Polars queries that they stand for, on few rows and on many."""

import numpy as np
import polars as pl
import pytest

from charges.engine import _columns, _from_numpy, _numbers, bonds, scenarios
from charges.engine._ranking import scenario_at
from charges.engine.fixed_income_var import ranked_losses
from charges.engine.holdings import _netted
from tests.books import CASES, replay_of

SIZES = pytest.mark.parametrize(("count", "listed"), [(0, 5), (5, 0), (40, 30), (40, 3000), (900, 300), (30_000, 3000)])


def names(count, among, seed):
    numbers = np.random.default_rng(seed).integers(0, among + 10, count)
    return pl.Series("name", [None if number == 3 else f"É{number}" for number in numbers], pl.String)


@SIZES
def test_names_are_found_as_a_join_finds_them(count, listed):
    sought, among = names(count, listed, 1), pl.Series("name", [f"É{n}" for n in range(listed)], pl.String)
    table = among.to_frame().with_row_index("row")
    joined = sought.to_frame().join(table, on="name", how="left", maintain_order="left")["row"]
    assert _columns.taken(table, _columns.rows_of(sought, among))["row"].equals(joined)
    assert _columns.is_among(sought, among).tolist() == joined.is_not_null().to_list()
    assert _columns.each_once(sought).equals(sought.drop_nulls().unique().sort())


@SIZES
def test_texts_are_compared_and_numbered_as_polars_does(count, listed):
    for column in (names(count, listed, 1), names(count, listed, 1).fill_null("")):
        assert _columns.equal(column, "É4").tolist() == column.eq_missing("É4").to_list()
        assert _columns.has_text(column).tolist() == (column.fill_null("") != "").to_list()
        assert _columns.known(column).tolist() == column.is_not_null().to_list()
        assert _columns.is_among(column, ["É4", "É5"]).tolist() == column.is_in(["É4", "É5"]).fill_null(False).to_list()
        once, index = _columns.distinct(column)
        assert once.equals(column.drop_nulls().unique().sort())
        assert _columns.taken(once, index).equals(column)


@pytest.mark.parametrize("dtype", ["int64", "uint32", "float64", "bool", "int8", "datetime64[D]"])
def test_an_array_becomes_the_column_that_polars_would_make(dtype):
    values = np.arange(9).astype(dtype)[::2]
    if dtype == "float64":
        values[1] = np.nan
    usual = pl.Series("name", values, nan_to_null=True)
    assert _from_numpy.column_of(values, "name").equals(usual, check_dtypes=True, check_names=True)


def test_the_short_cuts_are_in_use_and_one_that_polars_has_dropped_is_not(monkeypatch):
    assert len(_from_numpy._SHORT_CUTS) == len(_from_numpy._CONSTRUCTORS)
    monkeypatch.setitem(_from_numpy._CONSTRUCTORS, "int64", "no_longer_there")
    assert set(_from_numpy._SHORT_CUTS) - set(_from_numpy._those_that_work()) == {np.dtype("int64")}


@pytest.mark.parametrize("decay", [0.5, 0.97])
def test_a_history_that_grows_by_the_day_has_the_bits_of_one_worked_out_afresh(monkeypatch, decay):
    levels = 4 + np.random.default_rng(1).normal(0, 0.05, (2200, len(bonds.TENORS))).cumsum(axis=0)
    levels[[7, 2190], 3] = np.nan
    dates = np.datetime64("2010-01-01") + np.arange(len(levels))
    yields = _columns.frame(date=dates, **dict(zip(bonds.TENORS, levels.T, strict=True)))
    corrected = yields.with_columns(pl.col("2 Yr") + (pl.int_range(pl.len()) == 2100))
    histories = [*(yields.head(days) for days in (2180, 2181, 2185, 2191, 2192)), corrected]
    rows_read, fill = [], scenarios.filled_curves
    monkeypatch.setattr(scenarios, "filled_curves", lambda rows: rows_read.append(rows.height) or fill(rows))
    monkeypatch.setattr(scenarios, "_last_nominal", None)
    grown = [scenarios._nominal(history, decay) for history in histories]
    assert rows_read == [2180, 1, 4, 2191, 1, 2200]
    for history, curves in zip(histories, grown, strict=True):
        scenarios._last_nominal = None
        afresh = scenarios._nominal(history, decay)
        assert all(np.array_equal(getattr(curves, name), each) for name, each in vars(afresh).items())


@SIZES
def test_portfolios_are_paired_and_ordered_as_by_their_names(count, listed):
    left, right = (
        pl.DataFrame({"account": names(size, 30, seed), "participant": names(size, 9, seed + 1)}).fill_null("")
        for size, seed in ((count, 1), (listed, 3))
    )
    numbers = _numbers.numbers_of(left)
    assert _numbers.named(_numbers.in_order(numbers)).equals(left.unique().sort(pl.all()))
    joined = left.with_row_index().join(right.with_row_index(), on=left.columns).sort("index", "index_right")
    assert np.array_equal(
        _numbers.pairs(numbers, _numbers.numbers_of(right)), joined["index", "index_right"].to_numpy().T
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
    assert np.array_equal(_netted(p, s, quantity, 7), rows.filter(pl.col("net").abs() > 0.5).to_numpy().T)


def test_a_bond_has_the_same_annuities_to_the_last_bit_among_few_or_many():
    random = np.random.default_rng(1)
    v, later = random.uniform(0.9, 1.01, 1000), np.sort(random.integers(0, 60, 1000))[::-1]
    for step in (9, 1000):
        assert np.array_equal(
            bonds._annuities(v[::step], later[::step]), np.array(bonds._annuities(v, later))[:, ::step]
        )


@pytest.mark.parametrize(("case", "division"), [("mla", "GSD"), ("higher-of", "GSD"), ("gap-risk", "NSCC")])
def test_a_small_cycle_makes_next_to_no_queries(monkeypatch, case, division):
    replay, queries = replay_of(CASES / case), []
    runs = replay.book.runs(division)
    collect = pl.LazyFrame._collect_eager
    monkeypatch.setattr(pl.LazyFrame, "_collect_eager", lambda *a, **k: queries.append(1) or collect(*a, **k))
    pl.DataFrame({"a": [1]}).filter(pl.col("a") > 0)
    assert len(queries) == 1
    assert len(list(replay.through(division, runs))) == len(runs)
    assert len(queries) <= 1 + 5 * len(runs)


@pytest.mark.parametrize(("count", "rank"), [(2753, 2726), (2753, 2753), (2753, 1), (100, 99)])
def test_the_ranked_loss_is_the_sorted_one_even_among_ties(count, rank):
    random = np.random.default_rng(1)
    exposure, changes = random.integers(-3, 4, (70, 11)) * 1.0, random.integers(-9, 10, (count, 11)) * 1.0
    exposure[5] = 0
    losses = exposure @ changes.T
    assert np.array_equal(ranked_losses(exposure, changes, rank), np.sort(losses)[:, rank - 1])
    assert np.array_equal(scenario_at(losses, rank), np.argsort(losses, kind="stable")[:, rank - 1])
