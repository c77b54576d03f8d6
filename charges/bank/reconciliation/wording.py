"""Each break in words: what is wrong, and what to do about it."""

from charges.bank.reconciliation.breaks import Break, Cause

_WORDS = {
    Cause.NO_STATEMENT: (
        "No statement{of} for {since}",
        "Get it from the bank, and upload it. Until then the bank's balance here is out of date.",
    ),
    Cause.NO_BALANCES: (
        "No members' balances for {since}",
        "Send that day's deposits or collateral. Until then the members' cash here is out of date.",
    ),
    Cause.MISSING_DAY: (
        "The statement{of} for {since} does not open where that for {reference} closed",
        "A statement is missing between them. Get it from the bank, and upload it.",
    ),
    Cause.UNEXPLAINED: (
        "Unexplained difference",
        "Check that all the bank's entries and every account's balance have been sent. "
        "If nothing is wrong, as with the house's own money, ask to accept it.",
    ),
    Cause.RISE: (
        "{account}'s cash rose, and the bank never saw the money",
        "If its credit is unmatched, assign it. Otherwise correct or withdraw the balance.",
    ),
    Cause.PAYMENT: (
        "Payment {reference} into {account} was recorded, and the bank never saw it",
        "If its credit is unmatched, assign it. Otherwise ask the member, or ask to reverse the payment.",
    ),
    Cause.DEBIT: (
        "The bank took back money of {account}, and no balance shows that",
        "Send the account's balance without it.",
    ),
    Cause.RETURN: (
        "The bank paid a return to {account}, and no balance shows it",
        "Send the account's balance after the return.",
    ),
    Cause.FALL: (
        "{account}'s cash fell, and the bank paid nothing out",
        "If its debit is unmatched, assign it. Otherwise have the return paid, or correct the balance.",
    ),
    Cause.CREDIT: (
        "The bank credited {account}, and no balance shows it",
        "Send the account's balance with the credit in it.",
    ),
    Cause.UNMATCHED: ("Unmatched entries", "Find out whose each is, and assign it."),
}


def what_is_wrong(found: Break) -> str:
    """The break, in a line."""
    of = f" of {found.account}" if found.account else ""
    return _WORDS[found.cause][0].format(of=of, since=found.since, account=found.account, reference=found.reference)


def what_to_do(found: Break) -> str:
    """What clears the break."""
    return _WORDS[found.cause][1]
