"""A debit that takes back a credit which has not been delivered. The money has gone, so it cannot wait for that."""

from dataclasses import replace

from charges.bank.matching.accounts import whose
from charges.bank.matching.directory import Directory, Recorded
from charges.bank.matching.payouts import movements_quoted
from charges.bank.matching.reversals import references_reversed, takes_money_back
from charges.bank.matching.terms import ASSIGNED, Recalled, Verdict, Wire


def as_a_recall(wire: Wire, verdict: Verdict, directory: Directory) -> Verdict:
    """The verdict on a debit with no original and no movement, adding whose money it takes back if that is known."""
    is_assigned = verdict.status == ASSIGNED
    if wire.reverses_nothing or (wire.decided and not is_assigned):
        return verdict
    owner = whose(wire, directory)
    account = verdict.account or owner.account
    call = owner.call if owner.account == account else None
    if record := _record_quoted(wire, account, directory):
        recalled = Recalled(record.account, call, record.reference)
    elif account and takes_money_back(wire):
        recalled = Recalled(account, call)
    elif account and not is_assigned and not movements_quoted(wire):
        return replace(verdict, recalled=Recalled(account, is_only_possible=True))
    else:
        return verdict
    if is_assigned:
        return replace(verdict, recalled=recalled)
    why = f"It takes back a credit that has not been delivered. Meanwhile {recalled.account} loses what it had of it."
    return replace(verdict, why=why, likely_account=recalled.account, recalled=recalled)


def _record_quoted(wire: Wire, account: str | None, directory: Directory) -> Recorded | None:
    """The one recorded payment that has this debit's amount and a reference of its, and is of no other account."""
    references = [wire.bank_reference, wire.uetr, wire.end_to_end_id, *references_reversed(wire)]
    records = [each for each in directory.recorded_as(references, -wire.cents) if account in (None, each.account)]
    return records[0] if len(records) == 1 else None
