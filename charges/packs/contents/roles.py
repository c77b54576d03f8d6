"""Who had which role when, worked out from the audit trail."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from charges.packs.contents.section import Scope, Section, in_batches
from charges.packs.output.archive import Archive
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent, User
from margin_admin.governance.roles import Role
from margin_admin.tables.write import Sheet

_ADDED, _CHANGED, _SUSPENDED, _REINSTATED = "user.added", "user.role_changed", "user.suspended", "user.reinstated"
_SUPERUSER = "Superuser"
_UNRECORDED = "Not on record: perhaps superuser"
_COLUMNS = ["User", "Role", "Member", "Suspended", "From", "Until", "Held before the span", "By", "Why", "Audit event"]


@dataclass(frozen=True)
class Spell:
    """A stretch of time in which a user's access did not change."""

    role: str  # its label; blank for none
    member: str
    is_suspended: bool
    since: dt.datetime
    event: AuditEvent | None = None  # None if the user was made outside the audit trail
    until: dt.datetime | None = None

    @property
    def access(self) -> tuple[str, str, bool]:
        return self.role, self.member, self.is_suspended


def write(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds each user's roles in the span. A role that the audit trail does not account for is a problem."""
    held = []
    for user in in_batches(User.objects.all()):
        spells = spells_of(user)
        if not _is_as_recorded(user, spells):
            user.refresh_from_db()  # it may have changed between the two reads
            spells = spells_of(user)
        if not _is_as_recorded(user, spells):
            archive.problems.append(f"The access of {user} is not what the audit trail last recorded.")
        held += [(user, spell) for spell in spells if spell.role and _meets(spell, scope)]
    held.sort(key=lambda each: each[0].username.lower())
    section.add_csv(
        archive,
        "roles.csv",
        Sheet("", _COLUMNS, (_row(user, spell, scope) for user, spell in held)),
        holds="Each stretch in which a user had one role, with who began it and why. A blank Until is to this day.",
        chosen="Any part of it is in the span, however long before it began.",
    )
    section.count("Users with a role", len({user for user, _ in held}))
    changed = sum(spell.since >= scope.since for _, spell in held)
    section.count("Roles given, suspended or reinstated in the span", changed)
    superusers = sorted({str(user) for user, spell in held if spell.role in (_SUPERUSER, _UNRECORDED)})
    section.count(
        "Superusers, or users whose role is not on record", len(superusers), ", ".join(superusers), is_doubtful=True
    )


def spells_of(user: User) -> list[Spell]:
    """Returns a user's access from the day that they were added, oldest first."""
    events = list(
        audit.history(user).filter(action__in=[_ADDED, _CHANGED, _SUSPENDED, _REINSTATED]).order_by("sequence")
    )
    spells = [_first_spell(user, events)]
    for spell in _after_each(user, spells[0], events):
        if spell.access != spells[-1].access:  # a new address alone is no new spell
            spells[-1] = replace(spells[-1], until=spell.since)
            spells.append(spell)
    return spells


def _first_spell(user: User, events: list[AuditEvent]) -> Spell:
    if events and events[0].action == _ADDED:
        role = _SUPERUSER if events[0].changes[1].get("superuser") else ""
        return Spell(role, "", False, events[0].at, events[0])
    # It was made outside the trail, as by `createsuperuser` up to 0.2.0.
    # Its first change of role says what it was until then.
    change = next((event for event in events if event.action == _CHANGED), None)
    if not change:
        return Spell(_role_now(user), user.member, not events and not user.is_active, user.date_joined)
    before = change.changes[0]
    role = _SUPERUSER if before.get("superuser") else _label(before["role"]) or _UNRECORDED
    return Spell(role, before["member"], False, user.date_joined)


def _after_each(user: User, spell: Spell, events: list[AuditEvent]) -> Iterator[Spell]:
    for place, event in enumerate(events):
        spell = replace(spell, since=event.at, event=event)
        if event.action == _CHANGED:
            after = event.changes[1]
            is_suspended = spell.is_suspended and _stayed_suspended(user, events[place:])
            spell = replace(spell, role=_label(after["role"]), member=after["member"], is_suspended=is_suspended)
        elif event.action != _ADDED:
            spell = replace(spell, is_suspended=event.action == _SUSPENDED)
        yield spell


def _stayed_suspended(user: User, later: list[AuditEvent]) -> bool:
    """Up to 0.2.0, a change of role ended a suspension, and its event did not say so. What came next tells which."""
    following = next((event.action for event in later if event.action in (_SUSPENDED, _REINSTATED)), None)
    return following == _REINSTATED if following else not user.is_active


def _is_as_recorded(user: User, spells: list[Spell]) -> bool:
    return spells[-1].access == (_role_now(user), user.member, not user.is_active)


def _role_now(user: User) -> str:
    return _SUPERUSER if user.is_superuser else _label(user.role)


def _label(role: str) -> str:
    return Role(role).label if role else ""


def _meets(spell: Spell, scope: Scope) -> bool:
    return spell.since <= scope.until and (not spell.until or spell.until > scope.since)


def _row(user: User, spell: Spell, scope: Scope) -> list[Any]:
    event = spell.event
    how = [event.actor, event.reason, event.sequence] if event else [None, "Made outside the audit trail.", None]
    return [str(user), *spell.access, spell.since, spell.until, spell.since < scope.since, *how]
