"""The kinds of request for schedules, editions, notices and calendars."""

from margin_admin.errors import refuse_if
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import WARN, Block, Button, Facts, Note, Table
from margin_admin.pages.links import link, staff_url
from parameters import adoption, changes, notices, slips
from parameters.blocks import difference_table, edition_tables, value_blocks
from parameters.calendars import closures
from parameters.models import ScheduleVersion
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration
from parameters.schedules.rules.calls import Calls


def _notice_blocks(proposal: Proposal) -> list[Block]:
    if published := proposal.notices.first():
        return [Facts("Its notice", [("Published", link(published))])]
    if draft := proposal.payload["notice"]:
        return notices.blocks(notices.unpublished(draft))
    return [Note(["Nothing that is published changes, so there is no notice."])]


def _edit_notice(proposal: Proposal) -> list[Button]:
    return [Button("Edit the notice", staff_url("edit_notice", proposal.pk))] if proposal.payload["notice"] else []


def _departures(proposal: Proposal) -> list[str]:
    return changes.new_departures(changes.old_values(proposal), changes.proposed(proposal))


def _spares_the_senior(proposal: Proposal) -> bool:
    """Whether it raises an amount from which a senior must approve. One approver could then do the work of two."""
    old = changes.old_values(proposal)
    new = changes.proposed(proposal).values
    if not (isinstance(old, Calls) and isinstance(new, Calls)):
        return False
    return new.senior_threshold > old.senior_threshold or new.senior_returns > old.senior_returns


class NewVersion(Kind):
    key = changes.NEW_VERSION
    label = "Parameter change"

    def basis(self, proposal: Proposal) -> str:
        division = proposal.payload["division"]
        base = changes.base_of(division, schedules_of(division)[proposal.payload["schedule"]])
        return str(base.pk) if base else ""

    def check(self, proposal: Proposal) -> None:
        changes.check(proposal)
        refuse_if(slips.on_this_desk(changes.proposed(proposal)))

    def needs_senior(self, proposal: Proposal) -> bool:
        return bool(_departures(proposal)) or _spares_the_senior(proposal)

    def replaces(self, proposal: Proposal) -> list[str]:
        if not proposal.basis:  # a declaration stands beside any others
            return []
        base = ScheduleVersion.objects.get(pk=proposal.basis)
        return [f"{base}. It no longer holds from {changes.proposed(proposal).effective}."]

    def apply(self, proposal: Proposal, by: User) -> None:
        changes.apply(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        version = changes.proposed(proposal)
        blocks: list[Block] = []
        if departures := _departures(proposal):
            blocks.append(Note(departures, WARN, "It departs from the rule text"))
        blocks.append(difference_table(version.division, changes.old_values(proposal), version.values))
        if reason := proposal.payload["no_study"]:
            blocks.append(Note([reason], WARN, "Why there is no impact study of 12 months"))
        return blocks + _notice_blocks(proposal)

    def draft_buttons(self, proposal: Proposal) -> list[Button]:
        version = changes.proposed(proposal)
        edit = Button("Edit the values", staff_url("propose", version.division, version.values.key, draft=proposal.pk))
        study = Button("Run an impact study", staff_url("new_study", proposal=proposal.pk))
        return [edit, *_edit_notice(proposal)] + ([study] if not isinstance(version.values, Declaration) else [])


class Adoption(Kind):
    key = adoption.ADOPTION
    label = "Adoption of an edition"

    def basis(self, proposal: Proposal) -> str:
        return adoption.basis(proposal.payload["edition"])

    def check(self, proposal: Proposal) -> None:
        adoption.check(proposal)

    def replaces(self, proposal: Proposal) -> list[str]:
        return [f"{step.base}." for step in adoption.steps_of(proposal)]

    def apply(self, proposal: Proposal, by: User) -> None:
        adoption.apply(by, proposal)

    def dropped(self, proposal: Proposal) -> None:
        adoption.after_dropping(proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        payload = proposal.payload
        blocks = edition_tables(payload["edition"], adoption.steps_of(proposal), payload["own_values"])
        if published := [(notice.division, link(notice)) for notice in proposal.notices.order_by("id")]:
            return [Facts("Its notices", published), *blocks]
        for wording in payload["notices"]:
            blocks += notices.blocks(notices.unpublished(wording))
        return blocks

    def draft_buttons(self, proposal: Proposal) -> list[Button]:
        edition = proposal.payload["edition"]
        study = Button("Study its impact", staff_url("edition", edition))
        return [study, Button("Submit the request", staff_url("submit_edition", edition), primary=True)]


class Closing(Kind):
    key = changes.CLOSING
    label = "Withdrawal or early end"

    def check(self, proposal: Proposal) -> None:
        changes.check_closing(*changes.closing_of(proposal))

    def replaces(self, proposal: Proposal) -> list[str]:
        stored, last_day = changes.closing_of(proposal)
        return [f"{stored}. It ends on {last_day}." if last_day else f"{stored}. It never takes effect."]

    def apply(self, proposal: Proposal, by: User) -> None:
        changes.apply_closing(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        stored, last_day = changes.closing_of(proposal)
        facts = Facts("What ends", [("Version", link(stored)), ("New last day", last_day or "It never takes effect")])
        return [facts, *value_blocks(stored.division, stored.version.values, "Its values"), *_notice_blocks(proposal)]


class FreeStandingNotice(Kind):
    key = notices.FREE_STANDING
    label = "Important Notice"
    moves_money = False

    def apply(self, proposal: Proposal, by: User) -> None:
        notices.publish(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        return _notice_blocks(proposal)

    def draft_buttons(self, proposal: Proposal) -> list[Button]:
        return _edit_notice(proposal)


class CalendarChange(Kind):
    key = closures.CALENDAR_CHANGE
    label = "Calendar change"

    def basis(self, proposal: Proposal) -> str:
        calendar = closures.calendar_of(proposal.payload["market"])
        return closures.hours(calendar.special(closures.from_json(proposal.payload).day))

    def replaces(self, proposal: Proposal) -> list[str]:
        special = closures.calendar_of(proposal.payload["market"]).special(closures.from_json(proposal.payload).day)
        return [f"{special.name}, on {special.day}: {closures.hours(special)}."] if special else []

    def check(self, proposal: Proposal) -> None:
        closures.check_hours(proposal.payload["market"], closures.from_json(proposal.payload))

    def apply(self, proposal: Proposal, by: User) -> None:
        closures.apply(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        change = closures.from_json(proposal.payload)
        row = (change.day, change.name, proposal.basis, closures.hours(change))
        return [Table("What changes", ["Day", "Name", "Old", "New"], [row])]
