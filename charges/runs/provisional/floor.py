"""Why one account's requirement is provisional, and the least that it can be meanwhile."""

from dataclasses import dataclass
from decimal import Decimal

from margin_admin.clock import AsOf
from margin_admin.units import Unit, show


@dataclass(frozen=True)
class Floor:
    """An account's requirement at its last sound cycle, and the run whose input is in doubt."""

    doubted: AsOf
    sound: AsOf | None  # None if the account has had no sound cycle
    amount: Decimal | None
    suspects: tuple[int, ...] = ()  # for the staff alone, since one suspect can name several members
    is_from_a_check: bool = False  # the cycle itself is sound
    is_restated: bool = False  # the doubted cycle's waivers stand in place of the sound one's

    def covers(self, as_of: AsOf) -> bool:
        """Whether a call of this time rests on what is in doubt."""
        return not self.is_from_a_check or as_of >= self.doubted

    def added_to(self, computed: Decimal) -> Decimal:
        """How far the floor is above what the cycle computed, or 0."""
        return max(computed, self.amount or computed) - computed

    @property
    def words(self) -> str:
        """Says why, and from which cycle. It names no suspect, and so a member may read it."""
        why = f"Provisional, because input to {self.doubted.label} is suspect."
        if self.sound is None or self.amount is None:
            return f"{why} There is no earlier sound cycle, so the figure stands until that is settled."
        source = f"the figure of the last sound cycle, {self.sound.label}"
        if self.sound == self.doubted:
            source = "that cycle's figure before its input was changed"
        if self.is_restated:
            source += f", with the waivers that hold at {self.doubted.label} in place of its own"
        return f"{why} Until that is settled, at least {show(self.amount, Unit.DOLLARS)} is required: {source}."
