"""What a deposit is worth in each of the forms that count, and the three tests that it must meet. In whole cents."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal


@dataclass(frozen=True)
class Worth:
    total: int
    cash: int
    cash_and_treasuries: int

    @classmethod
    def of_cash(cls, amount: int) -> "Worth":
        return cls(amount, amount, amount)

    def __add__(self, other: "Worth") -> "Worth":
        return Worth(*(mine + its for mine, its in zip(self.each, other.each, strict=True)))

    def __sub__(self, other: "Worth") -> "Worth":
        return Worth(*(mine - its for mine, its in zip(self.each, other.each, strict=True)))

    @property
    def each(self) -> tuple[int, int, int]:
        return self.total, self.cash, self.cash_and_treasuries

    @property
    def above_zero(self) -> "Worth":
        return Worth(*(max(each, 0) for each in self.each))

    @property
    def largest(self) -> int:
        return max(self.each)


@dataclass(frozen=True)
class Minimums:
    """How much of a requirement must be cash, and cash or Treasuries. By default, none."""

    cash_share: float = 0
    cash_cap: int | None = None
    treasury_share: float = 0

    def needed(self, requirement: int) -> Worth:
        """What a deposit must be worth in each form to meet that requirement."""
        cash = _share(requirement, self.cash_share)
        if self.cash_cap is not None:
            cash = min(cash, self.cash_cap)
        return Worth(requirement, cash, _share(requirement, self.treasury_share))


def _share(amount: int, share: float) -> int:
    return int((amount * Decimal(str(share))).to_integral_value(ROUND_HALF_UP))
