import shutil

import polars as pl
import pytest

from margin_admin.errors import Refusal
from tests.books import calculate
from tests.charges.feeds.test_trials import TRIALS

DAYS = ["2026-02-25", "2026-02-26", "2026-02-27", "2026-03-02", "2026-03-03"]


def shares(folder, ratio):
    """Five closes, of which the last two are after ACME's split. The last snapshot before it is of the third."""
    shutil.copytree(TRIALS / "base-shares", folder)
    is_before = pl.col("date") < "2026-03-02"
    prices = pl.read_csv(folder / "prices.csv")
    prices.with_columns(ACME=pl.when(is_before).then(pl.col("ACME") * ratio).otherwise("ACME")).write_csv(
        folder / "prices.csv"
    )
    rows = [f"{day},OAK-E,ACME,{300_000 / ratio},{104 * ratio}" for day in DAYS[:3]]
    rows += [f"{day},OAK-E,ACME,300000,104" for day in DAYS[3:]]
    (folder / "positions.csv").write_text("as_of,account,security,quantity,contract_price\n" + "\n".join(rows))
    (folder / "splits.csv").write_text(f"date,security,ratio\n2026-03-02,ACME,{ratio}\n")
    return folder


@pytest.mark.parametrize("ratio", [2, 0.25])
def test_prices_as_they_traded_with_the_split_give_what_adjusted_prices_do(tmp_path, ratio):
    assert calculate(shares(tmp_path / "traded", ratio)).charges == calculate(shares(tmp_path / "adjusted", 1)).charges


def bonds(folder, rows, priced_at=None):
    shutil.copytree(TRIALS / "base-bonds", folder)
    (folder / "accounts.csv").write_text("account,member,division,type\nOAK-D,OAK,GSD,dealer\nOAK-X,OAK,GSD,dealer\n")
    (folder / "positions.csv").write_text("as_of,account,security,quantity,contract_price\n" + "\n".join(rows))
    price = f"2026-03-03,91282CAA9,{priced_at}" if priced_at else "2026-03-03,912797AA1,98.2"
    (folder / "prices.csv").write_text(f"as_of,security,price\n{price}\n")
    return folder


def test_an_unpriced_position_is_valued_at_its_own_rows_contract_price(tmp_path):
    own = ["2026-03-03,OAK-D,91282CAA9,300000000,100", "2026-03-03,OAK-D,91282CAA9,-100000000,96"]
    unpriced = bonds(tmp_path / "unpriced", [*own, "2026-03-03,OAK-X,91282CAA9,100000000,80"])
    with pytest.raises(Refusal, match="has no price"):
        calculate(unpriced)
    (unpriced / "parameters.toml").write_text('[gsd.var]\nunpriced = "contract_price"')
    found = {key: amount for key, amount in calculate(unpriced).charges.items() if key[1] == "OAK-D"}
    assert found == calculate(bonds(tmp_path / "priced", own, priced_at=99)).charges
