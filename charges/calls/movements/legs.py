"""A movement's legs: par by security, and dollars of CASH. What goes back to the member is negative."""

from charges.engine.deposits.collateral import CASH, Quantities
from margin_admin.units import Unit, show

DEPOSIT = "deposit"
RETURN = "return"
SUBSTITUTION = "substitution"


def outgoing(legs: Quantities) -> dict[str, float]:
    """The legs that leave the account, with their negative quantities."""
    return {name: quantity for name, quantity in legs.items() if quantity < 0}


def incoming(legs: Quantities) -> dict[str, float]:
    """The legs that come into the account."""
    return {name: quantity for name, quantity in legs.items() if quantity > 0}


def with_legs(quantities: Quantities, *movements: Quantities) -> dict[str, float]:
    """The quantities after these movements, none of them below zero."""
    found = dict(quantities)
    for legs in movements:
        for name, quantity in legs.items():
            found[name] = max(round(found.get(name, 0) + quantity, 6), 0)
    return found


def kind_of(legs: Quantities) -> str:
    """Whether these legs are a deposit, a return or a substitution."""
    if not outgoing(legs):
        return DEPOSIT
    return SUBSTITUTION if incoming(legs) else RETURN


def describe_leg(name: str, quantity: float) -> str:
    """One leg in words, such as "$5,000,000 of cash"."""
    amount = show(abs(quantity), Unit.DOLLARS).removesuffix(".00")
    return f"{amount} of {'cash' if name == CASH else name}"


def describe_legs(legs: Quantities) -> str:
    """A movement in words, such as "return $5,000,000 of UST-04"."""
    going = " and ".join(describe_leg(name, quantity) for name, quantity in outgoing(legs).items())
    coming = " and ".join(describe_leg(name, quantity) for name, quantity in incoming(legs).items())
    words = {DEPOSIT: f"deposit {coming}", RETURN: f"return {going}", SUBSTITUTION: f"substitute {coming} for {going}"}
    return words[kind_of(legs)]
