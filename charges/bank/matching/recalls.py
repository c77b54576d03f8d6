"""A debit that takes back a credit which has not been delivered. The money has gone, so it cannot wait for that."""

from dataclasses import replace

from charges.bank.matching.accounts import whose
from charges.bank.matching.directory import Directory
from charges.bank.matching.reversals import references_reversed, takes_money_back
from charges.bank.matching.terms import ASSIGNED, Recalled, Verdict, Wire


def as_a_recall(wire: Wire, verdict: Verdict, directory: Directory) -> Verdict:
    """The verdict on a debit with no original and no movement, adding whose money it takes back if that is known."""
    is_assigned = verdict.status == ASSIGNED
    if wire.reverses_nothing or (wire.decided and not is_assigned):
        return verdict
    owner = whose(wire, directory)
    account = verdict.account or owner.account
    references = [wire.bank_reference, wire.uetr, wire.end_to_end_id, *references_reversed(wire)]
    records = directory.recorded_as(references, -wire.cents)
    records = {record for record in records if account in (None, record.account)}
    record = records.pop() if len(records) == 1 else None
    call = owner.call if owner.account == account else None
    if record:
        recalled = Recalled(record.account, call, record.reference)
    elif account and takes_money_back(wire):
        recalled = Recalled(account, call)
    else:
        return verdict
    if is_assigned:
        return replace(verdict, recalled=recalled)
    why = f"It takes back a credit that has not been delivered. Meanwhile {recalled.account} loses what it had of it."
    return replace(verdict, why=why, likely_account=recalled.account, recalled=recalled)
