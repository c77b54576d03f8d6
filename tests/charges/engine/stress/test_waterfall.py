import random

import polars as pl
import pytest

from charges.engine.stress.waterfall import mean_requirements, waterfall

ACCOUNTS = {"account": str, "member": str, "family": str, "segregated": bool, "requirement": int, "deposit": int}
LOST = {"account": str, "member": str, "family": str, "segregated": bool, "requirement": int, "loss": int}


def fall(lost, accounts, means, contribution=0, families=("D",)):
    frames = (pl.DataFrame(rows, schema, orient="row") for rows, schema in ((lost, LOST), (accounts, ACCOUNTS)))
    means = pl.DataFrame(list(means.items()), {"member": str, "mean": int}, orient="row")
    return waterfall(*frames, families, contribution, means)


def shared(loss, **survivors):
    """Each survivor is its mean and the day's requirement. The defaulter has 100 on deposit, and the house gives 50."""
    accounts = [("D", "D", "D", False, 100, 100), *((n, n, n, False, day, 0) for n, (_, day) in survivors.items())]
    found = fall([("D", "D", "D", False, 100, loss)], accounts, {n: mean for n, (mean, _) in survivors.items()}, 50)
    return found.survivors["share"].to_list(), found.rounds


@pytest.mark.parametrize(
    ("loss", "shares", "rounds"),
    [(150, [0, 0], 0), (190, [30, 10], 1), (650, [300, 200], 1), (1390, [630, 610], 3)],
)
def test_survivors_pay_by_their_means_in_capped_rounds(loss, shares, rounds):
    assert shared(loss, A=(300, 10), B=(100, 300)) == (shares, rounds)


def test_segregated_margin_pays_only_for_its_participant_and_a_deposit_only_for_its_member():
    accounts = [("S", "M", "D", True, 40, 80), ("H", "M", "D", False, 5, 5), ("K", "N", "D", False, 9, 900)]
    lost = [("S", "M", "D", True, 10, 100), ("S", "M", "D", True, 30, 0), ("H", "M", "D", False, 5, 0)]
    found = fall(lost, accounts, {})
    assert found.defaulters.rows() == [("M", 100, 20, 5, 5, 75), ("N", 0, 0, 900, 0, 0)]
    assert found.uncovered == 75


def test_a_mean_is_of_the_closes_that_have_the_member_and_leaves_out_segregated_margin():
    closes = [[("A", False, 10), ("A", True, 999)], [("A", False, 15), ("A", False, 6), ("B", False, 7)]]
    frames = [pl.DataFrame(rows, ["member", "segregated", "requirement"], orient="row") for rows in closes]
    assert sorted(mean_requirements(frames).rows()) == [("A", 16), ("B", 7)]


@pytest.mark.parametrize("seed", range(60))
def test_it_adds_up_to_the_cent_and_nobody_pays_more_than_it_must(seed):
    chance = random.Random(seed)

    def amount():
        return chance.choice([0, chance.randrange(10), chance.randrange(10 ** chance.randrange(3, 14))])

    accounts, lost, means = [], [], {}
    for number in range(chance.randrange(1, 9)):
        member, family = f"M{number}", chance.choice("ABCDEF") if number else "A"
        means[member] = amount()
        for place in range(chance.randrange(1, 4)):
            whose = (f"{member}-{place}", member, family, chance.random() < 0.3)
            accounts.append((*whose, amount(), chance.choice([None, amount(), amount()])))
            lost += [(*whose, amount(), amount()) for _ in range(chance.randrange(1, 4) if whose[3] else 1)]
    families, contribution = ["A", *chance.sample("BCD", chance.randrange(3))], amount()
    found = fall(lost, accounts, means, contribution, families)
    steps, survivors = found.steps(), found.survivors

    assert sum(steps.values()) == found.loss == sum(row[5] for row in lost if row[2] in families)
    assert min(steps.values()) >= 0
    assert (found.defaulters["by_deposit"] <= found.defaulters["deposit"]).all()
    assert steps["Segregated margin"] <= sum(row[5] or 0 for row in accounts if row[3] and row[2] in families)
    assert found.contribution == contribution or not survivors["share"].sum() + found.uncovered
    assert not (found.uncovered and survivors.height)
    for _, _, _, cap, first_round, share in survivors.iter_rows():
        assert first_round <= min(cap, share)
        assert cap * (found.rounds - 1) <= share <= cap * found.rounds
