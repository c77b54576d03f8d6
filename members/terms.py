"""The fixed vocabulary of membership. Free of Django, so that the engine and the readers share it."""

GSD, MBSD, NSCC = DIVISIONS = ("GSD", "MBSD", "NSCC")
FIXED_INCOME_DIVISIONS = (GSD, MBSD)

MEMBER_KINDS = {"direct": "Direct member", "sponsored": "Sponsored Member", "customer": "Customer"}

ACCOUNT_TYPES = {
    "dealer": "Dealer",
    "sponsored_omnibus": "Sponsored omnibus",
    "agent_omnibus": "Agent omnibus",
    "cns": "CNS",
    "balance_order": "Balance order",
}
ACCOUNT_TYPES_AT = {
    GSD: ("dealer", "sponsored_omnibus", "agent_omnibus"),
    MBSD: ("dealer",),
    NSCC: ("cns", "balance_order"),
}
# The omnibus account types, each with the kind of member that may hold positions in it.
PARTICIPANT_KINDS = {"sponsored_omnibus": "sponsored", "agent_omnibus": "customer"}

CODE_LENGTH = 64


def portfolio_name(account: str, participant: str | None) -> str:
    """A portfolio as people name it: its account, and then its participant if it has one."""
    return f"{account} / {participant}" if participant else account
