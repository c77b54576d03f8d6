"""The rule that matches the bank's entries. It reads no clock or database, and the order of arrival changes nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from charges.bank.matching.accounts import whose
from charges.bank.matching.directory import Directory
from charges.bank.matching.payouts import Payouts, movements_quoted
from charges.bank.matching.recalls import as_a_recall
from charges.bank.matching.reversals import doubts, originals_of
from charges.bank.matching.terms import MATCHED, NOT_MEMBERS, WAITING, Payout, Verdict, Wire, waits

_NO_ORIGINAL = "It is a reversal, and no entry that it reverses has been delivered."


def match(wires: Sequence[Wire], directory: Directory, awaiting: Iterable[Payout] = ()) -> dict[str, Verdict]:
    """The verdict on each wire, by its identity. `wires` must include all that share an identifier with any of them."""
    originals = originals_of(wires, lambda wire: (wire.decided or wire.matched or whose(wire, directory)).account)
    reversals = {originals[wire.identity].identity: wire for wire in wires if wire.identity in originals}
    in_doubt = doubts(wires, paired={*originals, *reversals})
    payouts = Payouts(awaiting)
    verdicts = {}
    for wire in sorted(wires, key=_claim_to_a_movement):
        if wire.identity in originals:
            continue
        reversal = reversals.get(wire.identity)
        doubt = wire.doubt or in_doubt.get(wire.identity, "")
        verdict = _verdict(wire, doubt, directory, payouts)
        if reversal:
            verdict = _reversed(verdict, wire, reversal)
            verdicts[reversal.identity] = _of_a_reversal(wire, verdict)
        elif verdict.movement and not payouts.take(verdict.movement):
            verdict = waits("Its movement has been cancelled, or paid by another debit.", verdict.account)
        elif not wire.is_credit and not verdict.movement and not doubt:
            verdict = as_a_recall(wire, verdict, directory)
        verdicts[wire.identity] = verdict
    return verdicts


def _claim_to_a_movement(wire: Wire) -> tuple[object, ...]:
    """Sorts first the debits that have a movement already, then those that quote one, and then the oldest."""
    return not wire.matched, not wire.decided, not movements_quoted(wire), wire.booked_at, wire.identity


def _verdict(wire: Wire, doubt: str, directory: Directory, payouts: Payouts) -> Verdict:
    if wire.decided and wire.decided.status != WAITING:
        return wire.decided
    if wire.matched and not doubt and not wire.decided:
        return wire.matched
    owner = whose(wire, directory)
    likely = owner.account or owner.likely_account or payouts.likely_account(wire)
    if wire.decided:
        return waits(wire.decided.why, likely)
    if doubt:
        return waits(doubt, likely)
    if wire.is_reversal:
        return waits(_NO_ORIGINAL, likely)
    if not owner.account:
        return waits(owner.why, likely)
    if wire.is_credit:
        return owner
    return payouts.paid_by(wire, replace(owner, call=None))


def _reversed(verdict: Verdict, wire: Wire, reversal: Wire) -> Verdict:
    """The verdict on a reversed wire. If it was nobody's, there is no longer anything to ask about."""
    if verdict.status == WAITING:
        verdict = Verdict(MATCHED, f"It is cancelled by {reversal.label}, and counts for no account.")
    return replace(verdict, reversed_at=max(reversal.booked_at, wire.booked_at))


def _of_a_reversal(original: Wire, verdict: Verdict) -> Verdict:
    status = NOT_MEMBERS if verdict.status == NOT_MEMBERS else MATCHED
    return Verdict(status, f"It reverses {original.label}.", verdict.account, original=original.identity)
