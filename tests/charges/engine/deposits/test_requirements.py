import pytest

from tests.charges.engine.sample import MON, TUE


def column(results, name):
    return {account: row[name] for (_, account), row in results.requirements.items()}


@pytest.mark.parametrize(("division", "minimum"), [("gsd", 1_000_000), ("mbsd", 100_000), ("nscc", 250_000)])
def test_every_account_owes_at_least_its_divisions_minimum(request, division, minimum):
    book = request.getfixturevalue(division)
    book.account("EMPTY")
    book.at_var("UNDER", minimum - 0.01)
    book.at_var("OVER", minimum + 0.01)
    due = {"EMPTY": f"{minimum}.00", "UNDER": f"{minimum}.00", "OVER": f"{minimum}.01"}
    assert column(book.run(), "requirement") == due


def test_a_segregated_account_raises_each_participant_instead(gsd):
    for name in ("APART", "EMPTY"):
        gsd.account(name, type="sponsored_omnibus", segregated="yes")
    for account in ("APART", "POOLED"):
        gsd.at_var(f"{account}/F1", 300_000)
        gsd.at_var(f"{account}/F2", 1_200_000)
    results = gsd.run()
    assert column(results, "requirement") == {"APART": "2200000.00", "EMPTY": "0.00", "POOLED": "1500000.00"}
    assert column(results, "kind")["APART"] == "segregated_customer_margin"
    assert column(results, "kind")["POOLED"] == "required_fund_deposit"


def test_the_shortfall_is_against_the_latest_deposit(mbsd):
    for name, deposits in {"SHORT": {"2026-02-27": 1, MON: 60_000, TUE: 1e6}, "AMPLE": {MON: 1e6}, "NONE": {}}.items():
        mbsd.at_var(name, 0)
        for day, amount in deposits.items():
            mbsd.add("deposits", as_of=day, account=name, amount=amount)
    assert column(mbsd.run(), "shortfall") == {"SHORT": "40000.00", "AMPLE": "0.00", "NONE": ""}
