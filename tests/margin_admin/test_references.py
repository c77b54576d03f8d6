import pytest

from margin_admin.references import is_placeholder


@pytest.mark.parametrize(
    "reference",
    ["NOTPROVIDED", "Not provided", "/NONREF", "n/a", "N.A.", "none", "-", "0", "0000", "?", "xxx", "", None],
)
def test_a_placeholder_identifies_nothing(reference):
    assert is_placeholder(reference)


@pytest.mark.parametrize("reference", ["Wire 1", "10", "NONREF 7", "NA-2210", "X1", "送金"])
def test_anything_else_is_a_reference(reference):
    assert not is_placeholder(reference)
