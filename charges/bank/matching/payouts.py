"""Which approved movement a debit paid."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from charges.bank.matching.terms import Payout, Verdict, Wire, waits
from charges.calls.wire_references import MOVEMENT, quoted_in
from margin_admin.clock import AsOf
from margin_admin.units import Unit, dollars, show


class Payouts:
    """The movements that await a debit. Each is given to at most one."""

    def __init__(self, payouts: Iterable[Payout]) -> None:
        self._free = {payout.id: payout for payout in sorted(payouts, key=lambda payout: payout.id)}
        self._by_reference = {payout.reference: payout for payout in self._free.values()}
        self._by_amount = defaultdict[int, list[Payout]](list)
        for payout in self._free.values():
            self._by_amount[payout.cents].append(payout)

    def take(self, movement: int) -> bool:
        """Gives a movement to a debit. False if another has it."""
        return self._free.pop(movement, None) is not None

    def likely_account(self, wire: Wire) -> str | None:
        """The only account that awaits a debit of this amount."""
        accounts = {payout.account for payout in self._by_amount[-wire.cents] if payout.id in self._free}
        return accounts.pop() if len(accounts) == 1 else None

    def paid_by(self, wire: Wire, owner: Verdict) -> Verdict:
        """The verdict on a debit whose account is known: the movement that it quotes, or the oldest of its amount."""
        amount = show(dollars(-wire.cents), Unit.DOLLARS)
        candidates = self._by_amount[-wire.cents]
        lacking = f"no approved movement of {amount} awaits a debit"
        if quoted := movements_quoted(wire):
            candidates = [self._by_reference[reference] for reference in quoted if reference in self._by_reference]
            lacking = f"what it quotes is no movement of {amount} that awaits a debit"
        for payout in candidates:
            fits = (payout.account, payout.cents) == (owner.account, -wire.cents) and payout.id in self._free
            if fits and may_follow(wire, payout):
                return replace(owner, why=f"{owner.why} It pays a movement of that amount.", movement=payout.id)
        return waits(f"It went to {owner.account}, but {lacking}.", owner.account)


def movements_quoted(wire: Wire) -> list[str]:
    """The references of movements in a wire's remittance."""
    return [reference for reference in quoted_in(wire.text) if MOVEMENT in reference]


def may_follow(wire: Wire, payout: Payout) -> bool:
    """Whether the debit was booked after the movement was asked for. Banks give the minute, or only the day."""
    if wire.is_timed:
        return wire.booked_at >= payout.asked_at.replace(second=0, microsecond=0)
    return AsOf.of(wire.booked_at).day >= AsOf.of(payout.asked_at).day
