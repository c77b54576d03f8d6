import pytest

from margin_admin.cli import main
from tests.books import WORKED, against_expected, amounts_in, shared


def differences_from_expected(book, out):
    assert main(["calculate", str(book), "--edition", "2026", "--out", str(out)]) == 0
    return against_expected(amounts_in((out / "charges.csv").read_text()), book)


@pytest.mark.parametrize("case", WORKED, ids=lambda case: case.name)
def test_calculate_gives_the_expected_amounts(case, tmp_path):
    assert differences_from_expected(case, tmp_path) == []


def test_calculate_gives_the_corrected_amounts_on_real_market_data(tmp_path):
    assert shared("books/real-market-corrected.csv").is_file()  # which is read in place of the book's expected.csv
    assert differences_from_expected(shared("books/real-market"), tmp_path) == []
