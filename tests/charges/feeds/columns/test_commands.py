"""Answers about columns, given to the commands as flags or kept in a book."""

import shutil

import pytest

from charges.feeds.store.book import current_book
from margin_admin.cli import main
from margin_admin.clock import AsOf
from margin_admin.governance.models import AuditHead
from tests.outside import ROOT

CLOSE = AsOf.parse("2026-03-03")


def book_of(trial, folder):
    for each in ("base-bonds", trial):
        shutil.copytree(ROOT / "tests/trials" / each, folder, dirs_exist_ok=True)
    return str(folder)


@pytest.mark.parametrize(
    ("trial", "flags", "toml", "shortfall"),
    [
        ("silent-collateral-status-pending", ["--only", "status=Settled"], "", "3758631.31"),
        ("silent-collateral-status-pending", [], '[collateral]\nonly = ["status=Settled"]', "3758631.31"),
        ("silent-statement-amount-as-balance", ["--column", "amount=Balance"], "", "5645711.31"),
        ("silent-statement-amount-as-balance", ["--ignore", "Amount"], "", "5645711.31"),
    ],
)
def test_calculate_gives_the_right_shortfall_once_answered(trial, flags, toml, shortfall, tmp_path):
    book = book_of(trial, tmp_path / "book")
    if toml:
        (tmp_path / "book/columns.toml").write_text(toml)
    assert main(["calculate", book, "--out", str(tmp_path), *flags]) == 0
    assert shortfall in (tmp_path / "requirements.csv").read_text().splitlines()[-1].split(",")


@pytest.mark.slow
@pytest.mark.django_db
def test_import_stores_only_the_rows_that_are_taken(tmp_path, capsys):
    AuditHead.objects.update(ready=True)  # the suite's database was made by Django's own `migrate`
    book = book_of("silent-collateral-status-pending", tmp_path / "book")
    assert main(["import", book]) == 2
    assert main(["import", book, "--only", "status=Settled"]) == 0
    assert "took 2 rows, and left out 1 row (quantity 7,000,000)" in capsys.readouterr().err
    assert current_book().between("collateral", CLOSE, CLOSE)["quantity"].sum() == 5_000_000
