import random

from charges.calls.ledger.money.largest import Largest


def test_it_finds_the_same_place_as_reading_the_list_from_its_end():
    chance = random.Random(1)
    amounts, plain = Largest(), [0] * 40
    for _ in range(500):
        place = chance.randrange(40)
        amounts[place] = plain[place] = chance.choice([0, chance.randrange(100)])
        least = chance.randrange(1, 110)
        expected = max((place for place, amount in enumerate(plain) if amount >= least), default=None)
        assert amounts.last_of_at_least(least) == expected
