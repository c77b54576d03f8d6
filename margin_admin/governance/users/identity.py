"""When two users may be one person. Whoever reads a user's email can reset its password, and so sign in as it."""

import re
import unicodedata
from contextlib import suppress

from margin_admin.errors import Fault, Refusal
from margin_admin.governance import audit
from margin_admin.governance.models import User


def mailbox(address: str) -> str:
    """Returns the mailbox that an address reaches. Servers ignore capitals, quoting and a +tag; Gmail, dots too."""
    name, at, domain = address.lower().rpartition("@")
    name = re.sub(r'["\\]', "", name).partition("+")[0]
    with suppress(UnicodeError):  # no mail goes to such a domain
        domain = domain.encode("idna").decode()  # as it is sent, where a full-width letter is the plain one
    if domain in ("gmail.com", "googlemail.com"):
        return name.replace(".", "") + "@gmail.com"
    return name + at + domain


def others_at(address: str, user: User) -> list[User]:
    """Returns the other users whose email goes to this address's mailbox."""
    if not address:
        return []
    others = User.objects.exclude(pk=user.pk).exclude(email="")
    return [other for other in others if mailbox(other.email) == mailbox(address)]


def check_is_free(address: str, user: User) -> None:
    """Refuses to give a user an address that reaches another, even a suspended one."""
    if others := others_at(address, user):
        problem = f"Email to {address} already reaches the user {others[0]}, and an address belongs to one user."
        raise Refusal(Fault(problem, column="email", remedy="Give another address."))


def check_name(name: str) -> None:
    """Refuses a name that could pass for another user's in a request or in the audit trail."""
    scripts = {unicodedata.name(letter, "").partition(" ")[0] for letter in name if letter.isalpha()}
    if unicodedata.normalize("NFKC", name) != name or len(scripts & {"LATIN", "CYRILLIC", "GREEK"}) > 1:
        raise Refusal(f"{name} has letters that only look like others. Type the name in plain letters of one alphabet.")


def once_had(user: User, address: str) -> bool:
    """Whether the user's email used to go to this address's mailbox."""
    changes = audit.history(user).filter(action="user.role_changed")
    return bool(address) and any(mailbox(event.changes[0].get("email", "")) == mailbox(address) for event in changes)


def why_not_independent(user: User, other: User) -> str:
    """Why this user cannot be the second person to what the other did, if they cannot."""
    if _share_a_mailbox(user, other):
        return f"You and {other} share an email address, so you count as one person."
    if any(user == each or _share_a_mailbox(user, each) for each in other.open_to.all()):
        return f"You set the password or email of {other}, so you count as one person."
    return ""


def _share_a_mailbox(user: User, other: User) -> bool:
    return bool(user.email) and mailbox(user.email) == mailbox(other.email)
