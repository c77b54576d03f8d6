import random
from collections import Counter, defaultdict

import pytest

from tests.books import calculate, differences, write_book
from tests.charges.engine.awkward import awkward_book
from tests.charges.engine.by_hand.replay import IN_TOTAL
from tests.charges.engine.sample import MON, NOON, Sample


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    feeds = awkward_book(12, ["GSD", "NSCC"], days=3)
    return feeds, calculate(write_book(tmp_path_factory.mktemp("awkward"), **feeds))


def test_neither_the_order_of_rows_nor_splitting_them_matters(awkward, tmp_path):
    feeds, results = awkward
    chance, changed = random.Random(0), dict(feeds)
    for feed, amount in (("positions", "quantity"), ("repos", "start_amount")):
        changed[feed] = [row | {amount: row[amount] * part} for row in feeds[feed] for part in (0.25, 0.75)]
    shuffled = {feed: chance.sample(rows, len(rows)) for feed, rows in changed.items() if feed != "parameters"}
    again = calculate(write_book(tmp_path, feeds["parameters"], **shuffled))
    assert differences(again.charges, results.charges, within="0") == []


def test_parts_add_up_exactly(awkward):
    _, results = awkward
    portfolios, accounts = defaultdict(Counter), Counter()
    for (*key, component), amount in results.charges.items():
        portfolios[tuple(key)][component] = amount
    for (as_of, account, _), parts in portfolios.items():
        added = ("market_var", "repo_interest_volatility", "higher_of", "gap_risk")
        assert parts["var_charge"] == sum(parts[name] for name in added)
        assert parts["total"] == max(0, sum(parts[name] for name in IN_TOTAL))
        accounts[as_of, account] += parts["total"]
    assert all(row["total"] == f"{accounts[key]:.2f}" for key, row in results.requirements.items())


@pytest.mark.parametrize("method", ["consolidated", "excess_amount"])
def test_consolidation_never_lowers_mla(tmp_path, method):
    def mla(sponsors):
        book, chance = Sample(tmp_path / sponsors, "GSD"), random.Random(1)
        book.state("mla", f'method = "{method}"', "scaling = [{ above_ratio = 1.0, factor = 0.2 }]")
        for account, sponsor in zip("XYZ", sponsors, strict=True):
            book.account(account, sponsor, type="sponsored_omnibus")
            for fund in range(20):
                book.var(f"{account}/F{fund}", chance.randint(0, 10**7))
                for security in chance.sample(["NOTE", "NOTE2", "BILL", "POOL"], 2):
                    book.hold(f"{account}/F{fund}", security, chance.randint(-30, 50) * 10**8)
        return book.run().of("mla")

    alone, together = mla("AAA"), mla("ABC")
    assert together != alone
    assert all(together[portfolio] >= amount for portfolio, amount in alone.items())


def test_higher_of_never_lowers_a_charge(tmp_path):
    def charges(method):
        book, chance = Sample(tmp_path / method, "GSD"), random.Random(2)
        book.state("higher_of", f'method = "{method}"')
        book.add("obligations", date=MON, **book.holder("A/F0"), receive_obligations=0, funds_only_amount=0)
        for fund in range(20):
            for when in chance.sample([MON, NOON], chance.choice([1, 2, 2])):
                book.var(f"A/F{fund}", chance.randint(0, 10**7), when)
                book.hold(f"A/F{fund}", "NOTE", chance.randint(1, 30) * 10**8, when)
        return book.run().charges

    plain, raised = charges("liquidity"), charges("always")
    assert raised != plain
    assert all(raised[key] >= amount for key, amount in plain.items())


def test_a_fund_and_its_own_basket_have_the_same_gap_risk(nscc):
    chance = random.Random(3)
    for n in range(12):
        nscc.security(f"FUND{n}", type="etf", diversified=chance.choice(["yes", ""]))
        quantity, weights = chance.randint(-900, 900) * 100, [chance.randint(10, 30) for _ in range(5)]
        nscc.hold(f"WHOLE{n}", f"FUND{n}", quantity)
        for share, weight in zip(chance.sample("STUVWXYZ", 5), weights, strict=True):
            nscc.add("baskets", date=MON, etf=f"FUND{n}", security=share, weight=weight / 100)
            nscc.hold(f"PARTS{n}", share, quantity * weight // 100)
        for account in (f"WHOLE{n}", f"PARTS{n}"):
            nscc.hold(account, "X", 5_000)
            nscc.var(account, 0)
    charges = nscc.run().of("gap_risk")
    assert [charges[f"WHOLE{n}"] for n in range(12)] == [charges[f"PARTS{n}"] for n in range(12)]
