"""The stress buffer."""

import math
from fractions import Fraction
from itertools import pairwise

from tests.charges.engine.by_hand.book import cents


def has_a_hole(dates):
    return any((later - earlier).days > 7 for earlier, later in pairwise(dates))


def stress_buffer(book, division, day, covered, past_losses, legs=()):
    """`covered` is market VaR less its add-on. `past_losses` and each leg give a loss a period, oldest first."""
    p = book.schedule(division, "stress_buffer", day)
    if p["method"] == "none":
        return {}

    def tail_loss(of):
        losses = sorted(of()[-p["lookback_days"] :], reverse=True)
        worst = losses[: math.ceil(Fraction(str(p["tail"])) * len(losses))]
        return max(0, sum(worst) / len(worst))

    gap = cents(max(tail_loss(past_losses), sum(map(tail_loss, legs)))) - covered
    return {"stress_buffer": cents(p["share"] * max(0, gap) / 100)}
