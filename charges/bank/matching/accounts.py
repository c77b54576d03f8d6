"""Whose money an entry is, by what its remittance names and by who paid or was paid."""

from charges.bank.matching.directory import Directory
from charges.bank.matching.terms import MATCHED, Verdict, Wire, waits
from charges.calls.wire_references import has_right_check_digits, quoted_in, without_references
from margin_admin.errors import listed


def whose(wire: Wire, directory: Directory) -> Verdict:
    """The one account that all the evidence points to, or why there is none. The amount is never evidence."""
    quoted = [reference for reference in quoted_in(wire.text) if reference in directory.references]
    named = directory.codes.found_in(without_references(wire.text))
    named |= {directory.references[reference].account for reference in quoted}
    banking = directory.banking_at(wire.counterparty_account) | directory.banking_at(wire.counterparty)
    party = "payer" if wire.is_credit else "payee"

    if len(named) > 1:
        why = f"Its remittance names more than one account: {listed(sorted(named))}."
        return waits(why, _likeliest(named & banking or named, wire, directory))
    if named:
        (account,) = named
        if other := _other_party(wire, account, banking, directory):
            return waits(f"Its remittance names {account}, but the {party} is {other}.", account)
        return _by_remittance(account, quoted, directory)
    if len(banking) > 1:
        why = f"The {party}'s bank account is that of {listed(sorted(banking))}, and its remittance does not say which."
        return waits(why, _likeliest(banking, wire, directory))
    if banking:
        (account,) = banking
        return Verdict(MATCHED, f"The {party}'s bank account is that of {account}.", account)
    return waits(_what_is_lacking(wire, party), _suggestion(wire, directory))


def _by_remittance(account: str, quoted: list[str], directory: Directory) -> Verdict:
    if not quoted:
        return Verdict(MATCHED, f"Its remittance names {account}.", account)
    # One wire for several calls pays them in the ledger's own order.
    call = directory.references[quoted[0]].call if len(quoted) == 1 else None
    return Verdict(MATCHED, f"Its remittance quotes {listed(quoted)}, of {account}.", account, call=call)


def _other_party(wire: Wire, account: str, banking: set[str], directory: Directory) -> str:
    """Who is on the wire's other side, if that is known to be someone who does not go with this account."""
    if banking:
        return "" if account in banking else f"the bank account of {listed(sorted(banking))}"
    members = directory.members_called(wire.counterparty)
    known = directory.accounts[account]
    if known.member in members or members & known.participants:
        return ""
    return listed(sorted(members))


def _what_is_lacking(wire: Wire, party: str) -> str:
    for reference in quoted_in(wire.text):
        if not has_right_check_digits(reference):
            return f"The reference {reference} has the wrong check digits."
        return f"The reference {reference} has not been issued."
    return f"Its remittance names no account or reference, and the {party} is no account's bank account."


def _suggestion(wire: Wire, directory: Directory) -> str | None:
    mentioned = directory.accounts_of_members_in(f"{wire.counterparty}; {wire.text}")
    return _likeliest(mentioned or directory.owing(wire.cents), wire, directory)


def _likeliest(accounts: set[str], wire: Wire, directory: Directory) -> str | None:
    """The only one of these accounts, or else the only one that owes just this amount."""
    if len(accounts) > 1:
        accounts = accounts & directory.owing(wire.cents)
    return next(iter(accounts)) if len(accounts) == 1 else None
