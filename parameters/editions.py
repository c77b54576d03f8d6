"""Adopting an edition in a store that has runs: one ordinary request for each schedule that differs."""

import datetime as dt
from dataclasses import dataclass

from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal, User
from parameters import changes, notices
from parameters.schedules.base import Schedule
from parameters.schedules.files import edition_changes
from parameters.schedules.notice_period import notice_days
from parameters.schedules.timeline import Version


@dataclass(frozen=True)
class Step:
    """One schedule of an edition, beside the store's latest version of it."""

    division: str
    latest: Version
    wanted: Schedule  # the latest values, with the edition's on top
    proposal: Proposal | None  # one that is open, and that would bring the edition's values in

    @property
    def is_adopted(self) -> bool:
        return self.latest.values == self.wanted

    @property
    def needs_draft(self) -> bool:
        return not self.is_adopted and not self.proposal

    @property
    def earliest_date(self) -> dt.date:
        days = notice_days(self.latest.values, self.wanted)
        return changes.earliest_date(self.division, type(self.wanted), days)


def steps(edition: int) -> list[Step]:
    """A step for each schedule that the edition sets, whether it is adopted yet or not."""
    found = []
    for change in edition_changes(edition):
        base = changes.base_of(change.division, change.schedule)
        assert base
        wanted = change.version(base.version.values, None).values
        current = changes.open_requests(change.division, change.schedule.key).filter(basis=str(base.pk))
        proposal = next((each for each in current if changes.proposed(each).values == wanted), None)
        found.append(Step(change.division, base.version, wanted, proposal))
    return found


@locked()
def draft(by: User, edition: int, effective: dt.date, rationale: str) -> list[Proposal]:
    """Drafts a request for each of the edition's changes that is neither adopted nor asked for."""
    wanted = [step for step in steps(edition) if step.needs_draft]
    if not wanted:
        raise Conflict(f"Every change of edition {edition} is already adopted or proposed.")
    rationale = f"Adopts edition {edition}. {rationale}"
    return [_draft(by, edition, Version(step.division, step.wanted, effective), rationale) for step in wanted]


def _draft(by: User, edition: int, version: Version, rationale: str) -> Proposal:
    """Drafts one step with a notice, even if its values are not published, since it can move what members owe."""
    proposal = changes.draft(by, version, rationale)
    if not proposal.payload["notice"]:
        title = version.values.title
        schedule = f"the {version.division} schedule **{title}**"
        body = f"From {version.effective}, {schedule} takes the values of edition {edition}."
        notice = notices.wording(
            version.division, notices.Category.PARAMETERS, f"Change to the schedule: {title}", body, version.effective
        )
        approvals.revise(by, proposal, rationale, proposal.payload | {"notice": notice | {"edited": True}})
    return proposal


def own_drafts(user: User, edition: int) -> list[Proposal]:
    """The user's draft requests for the edition's changes."""
    proposals = [step.proposal for step in steps(edition) if step.proposal]
    return [each for each in proposals if each.status == Proposal.Status.DRAFT and each.proposer_id == user.pk]


@locked()
def submit(by: User, edition: int) -> list[Proposal]:
    """Submits the user's drafts of the edition for approval."""
    drafts = own_drafts(by, edition)
    if not drafts:
        raise Conflict(f"You have no draft of edition {edition} to submit.")
    return [approvals.submit(by, proposal) for proposal in drafts]
