"""The roles, and what each may do."""

from dataclasses import dataclass
from enum import StrEnum

from django.db import models


class Role(models.TextChoices):
    VIEWER = "viewer"
    ANALYST = "analyst"
    APPROVER = "approver"
    SENIOR_APPROVER = "senior_approver", "Senior approver"
    ADMINISTRATOR = "administrator"
    FEED = "feed"
    TREASURY = "treasury"
    MEMBER = "member"


SYSTEM_ROLES = (Role.FEED, Role.TREASURY)  # of programs, which have tokens and are never a second person


class Power(StrEnum):
    """A thing that a role may do, worded to follow "Your role may not"."""

    VIEW = "see the desk's records"
    ACT = "do an analyst's work"
    APPROVE = "approve requests"
    APPROVE_LARGE = "give senior approval"
    ADMINISTER = "manage users and tokens"
    DELIVER = "deliver without approval"
    VIEW_CASH = "see calls and the money that meets them"
    REPORT_CASH = "report payments and deliver the bank's files without approval"
    VOUCH = "confirm another person's access"
    VIEW_OWN = "see a member's own records"


DELIVERERS = (Power.ACT, Power.DELIVER, Power.REPORT_CASH)  # any of these may send files and payments

POWERS: dict[str, set[Power]] = {
    Role.VIEWER: {Power.VIEW},
    Role.ANALYST: {Power.VIEW, Power.ACT},
    Role.APPROVER: {Power.VIEW, Power.ACT, Power.APPROVE, Power.VOUCH},
    Role.SENIOR_APPROVER: {Power.VIEW, Power.ACT, Power.APPROVE, Power.APPROVE_LARGE, Power.VOUCH},
    Role.ADMINISTRATOR: {Power.ADMINISTER, Power.VOUCH},
    Role.FEED: {Power.DELIVER},
    Role.TREASURY: {Power.VIEW_CASH, Power.REPORT_CASH},
    Role.MEMBER: {Power.VIEW_OWN},
}
# A superuser is still one person, so their deliveries and requests need a second.
SUPERUSER_POWERS = POWERS[Role.SENIOR_APPROVER] | POWERS[Role.ADMINISTRATOR]


@dataclass(frozen=True)
class System:
    """An actor that is not a person."""

    name: str
    role: Role | None = None  # with none, it may do anything

    def can(self, *powers: Power) -> bool:
        return self.role is None or not POWERS[self.role].isdisjoint(powers)

    def __str__(self) -> str:
        return f"({self.name})"  # no user's name can have brackets


COMMAND_LINE, SCHEDULER, WORKER = System("command line"), System("scheduler"), System("worker")
FROM_THE_INBOX = System("inbox", Role.FEED)
STRANGER = System("not signed in")  # only ever named in an event
