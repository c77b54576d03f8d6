"""The accounts and members that a declaration names must exist."""

from collections.abc import Collection, Iterator, Mapping

from parameters.schedules.rules.declarations import ActivityException, PortfolioEntry, VolatileMarket, Waiver
from parameters.schedules.timeline import Version


def misnamed(
    version: Version,
    accounts: Mapping[str, bool],
    members: Collection[str],
    related: Collection[tuple[str, str]],
    segregated: Collection[str] = (),
) -> Iterator[str]:
    """Yields a sentence for each account, member or participant that a declaration names wrongly.

    `accounts` are the division's, each with whether it keeps its participants apart.
    """
    values = version.values
    named: Collection[str] = ()
    if isinstance(values, VolatileMarket | Waiver):
        named = values.accounts
    elif isinstance(values, PortfolioEntry):
        named = [values.account]
    yield from (f"{version.division} has no account {account}." for account in named if account not in accounts)
    if isinstance(values, VolatileMarket) and values.participant:
        own = [account for account in values.accounts or accounts if account in segregated]
        if not any((account, values.participant) in related for account in own):
            yield f"{values.participant} is in no segregated account that the declaration covers."
    if isinstance(values, ActivityException) and values.member not in members:
        yield f"There is no member {values.member}."
    if isinstance(values, PortfolioEntry) and values.account in accounts:
        if accounts[values.account] and not values.participant:
            yield f"Account {values.account} holds one portfolio per participant: name one."
        elif values.participant and not accounts[values.account]:
            yield f"Account {values.account} is one portfolio: name no participant."
        elif values.participant and (values.account, values.participant) not in related:
            yield f"Participant {values.participant} has no relationship with account {values.account}."
