"""The one request by which a desk adopts an edition, and the failure that stands until it is decided.

The request is drafted in nobody's name, and becomes that of whoever submits it. While the failure stands, one that is
withdrawn or lapses is drafted again, so that there is always one to decide.
"""

import datetime as dt
from typing import Any

from django.db.models import QuerySet

from margin_admin.errors import Conflict, Fault, Refusal, listed
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor, Alert, Proposal, User
from margin_admin.governance.roles import SCHEDULER, Power, System
from margin_admin.pages.links import staff_url
from parameters import changes, editions, notices, versions
from parameters.editions import Step
from parameters.models import ScheduleVersion
from parameters.schedules.display import differences
from parameters.schedules.timeline import Version

ADOPTION = "edition"
UPGRADE = System("upgrade")
Status = Proposal.Status
# What staff wrote for each division's notice: its `subject`, and the `text` that follows its first paragraph.
Words = dict[str, dict[str, str]]


def requests(edition: int) -> QuerySet[Proposal]:
    """Every request to adopt the edition, the latest first."""
    return Proposal.objects.filter(kind=ADOPTION, payload__edition=edition)


def open_request(edition: int) -> Proposal | None:
    """The request to adopt the edition that is a draft or awaits approval, if there is one."""
    return requests(edition).filter(status__in=[Status.DRAFT, Status.PENDING]).first()


def basis(edition: int) -> str:
    """The latest version of each schedule that the edition sets."""
    return " ".join(str(step.base.pk) for step in editions.steps(edition))


def steps_of(proposal: Proposal) -> list[Step]:
    """What a request changes, from the versions that it was based on."""
    bases = ScheduleVersion.objects.in_bulk(proposal.basis.split())
    found = []
    for key in proposal.basis.split():
        base = bases[int(key)]
        if values := proposal.payload["values"].get(_name_of(base)):
            found.append(Step(base, base.definition.read(values)))
    return found


def effective_date(proposal: Proposal) -> dt.date:
    """The date that was chosen when the request was submitted."""
    return dt.date.fromisoformat(proposal.payload["effective"])


def own_words(edition: int) -> Words:
    """What staff wrote for the notices in the latest request, so that one which lapses need not be written again."""
    latest = requests(edition).first()
    return latest.payload.get("words", {}) if latest else {}


def usual_subject(edition: int) -> str:
    """The subject of a notice for which staff wrote none."""
    return f"Edition {edition} of the margin parameters"


def announcement(edition: int, division: str, wanted: list[Step], effective: dt.date | str) -> str:
    """The first paragraph of a division's notice. It names even a confidential schedule, since margin can move."""
    titles = [f"**{step.wanted.title}**" for step in wanted if step.division == division]
    changed = listed(titles, most=len(titles))
    return (
        f"From {effective}, {division} adopts edition {edition} of its parameters. These schedules change: {changed}."
    )


def offer(edition: int) -> None:
    """Drafts the request and raises the failure, unless the desk has decided already or has nothing to adopt."""
    if not _is_to_be_offered(edition):
        return  # without the write lock, for which a `migrate` with nothing to do should not wait
    with locked():
        if not _is_to_be_offered(edition):
            return
        if not open_request(edition):
            draft(UPGRADE, edition)
        message = (
            f"This desk has not decided whether to adopt edition {edition}.\n\n"
            "Until it does, margin is calculated with an earlier edition's values, which cover less. "
            "A request has been drafted. This failure clears when that is approved or rejected."
        )
        alerts.alert(_alert_key(edition), Alert.Level.FAILURE, message, staff_url("edition", edition))


def _is_to_be_offered(edition: int) -> bool:
    if _is_failing(edition) or requests(edition).filter(status__in=[Status.APPROVED, Status.REJECTED]).exists():
        return False
    return bool(editions.changing_steps(edition))


@locked()
def draft(by: Actor, edition: int) -> Proposal:
    """Drafts the request, with no date, for any analyst to submit. It keeps the last one's studies and words."""
    if open_request(edition):
        raise Conflict(f"A request to adopt edition {edition} is already open.")
    if not editions.changing_steps(edition):
        raise Conflict(f"Edition {edition} has nothing left to change on this desk.")
    earlier = requests(edition).first()
    rationale = f"Adopts edition {edition}."
    payload = _payload(edition, None, own_words(edition))
    title = f"Adopt edition {edition}"
    proposal = approvals.draft(by, ADOPTION, title, rationale, payload, needs_senior=True, for_anyone=True)
    if earlier:
        for finding in earlier.findings.values("title", "url", "studied", "days", "facts"):
            proposal.findings.create(**finding)
    return proposal


@locked()
def submit(by: User, edition: int, effective: dt.date, rationale: str, words: Words) -> Proposal:
    """Submits the request as this person's own, to take effect on that date."""
    lapse_if_outdated()
    proposal = open_request(edition) or draft(by, edition)
    approvals.take_up(by, proposal)
    title = f"Adopt edition {edition}, from {effective}"
    approvals.revise(by, proposal, rationale, _payload(edition, effective, words), title=title)
    return approvals.submit(by, proposal)


def _payload(edition: int, effective: dt.date | None, words: Words) -> dict[str, Any]:
    wanted = editions.changing_steps(edition)
    payload: dict[str, Any] = {
        "edition": edition,
        "values": {_name_of(step.base): step.wanted.model_dump(mode="json") for step in wanted},
        "own_values": editions.own_values(edition),
        "effective": None,
        "words": words,
        "notices": [],
    }
    if effective:
        payload["effective"] = effective.isoformat()
        for division in dict.fromkeys(step.division for step in wanted):
            own = [step for step in wanted if step.division == division]
            payload["notices"].append(_notice(edition, division, own, effective, words.get(division, {})))
    return payload


def _name_of(base: ScheduleVersion) -> str:
    return f"{base.division}.{base.schedule}"


def _notice(
    edition: int, division: str, wanted: list[Step], effective: dt.date, words: dict[str, str]
) -> dict[str, Any]:
    """A division's notice. Its date, schedules and values are the request's, whatever staff add."""
    rows = []
    for step in wanted:
        for label, old, new in differences(step.old, step.wanted, published_only=True):
            rows.append((f"{step.wanted.title}: {label}", old, new))
    subject = words.get("subject") or usual_subject(edition)
    body = announcement(edition, division, wanted, effective)
    if text := words.get("text"):
        body += f"\n\n{text}"
    return notices.wording(division, notices.Category.PARAMETERS, subject, body, effective, changes=rows)


def check(proposal: Proposal) -> None:
    """Refuses a request with no date, or whose date leaves members less notice than any of its changes needs."""
    if not proposal.payload["effective"]:
        raise Refusal("It has no date yet. One is chosen when it is submitted.")
    first = editions.earliest_date(steps_of(proposal))
    if effective_date(proposal) < first:
        problem = f"{effective_date(proposal)} is too soon. The earliest date that works is {first}."
        raise Refusal(Fault(problem, column="effective"))


def apply(by: User, proposal: Proposal) -> None:
    """Publishes each division's notice and stores its new versions."""
    effective = effective_date(proposal)
    wanted = steps_of(proposal)
    for wording in proposal.payload["notices"]:
        notice = notices.publish_wording(by, proposal, wording)
        for step in wanted:
            if step.division == notice.division:
                version = Version(step.division, step.wanted, effective)
                before = step.old.model_dump(mode="json")
                links = {"proposal": proposal, "notice": notice}
                versions.store(by, version, versions.Origin.APPROVED, proposal.rationale, before, **links)
        changes.signal_change(by, proposal, notice.division, effective)
    for step in wanted:
        for overtaken in changes.open_requests(step.division, step.wanted.key):
            approvals.lapse(by, overtaken, f"Its schedule was changed by another request: {proposal}.")
    _clear_failure(proposal.payload["edition"], "Its adoption was approved.")


def after_dropping(proposal: Proposal) -> None:
    """Clears the failure after a rejection. A request that ended with no decision is drafted again."""
    edition = proposal.payload["edition"]
    if proposal.status == Status.REJECTED:
        _clear_failure(edition, "Its adoption was rejected.")
    elif not editions.changing_steps(edition):
        _clear_failure(edition, "It has nothing left to change.")
    elif _is_failing(edition):
        draft(UPGRADE, edition)


def lapse_if_outdated() -> None:
    """Lapses a request that cannot go ahead, so that nobody has to reject the edition to be rid of it."""
    for proposal in Proposal.objects.filter(kind=ADOPTION, status__in=[Status.DRAFT, Status.PENDING]):
        if reason := _why_outdated(proposal):
            approvals.lapse(SCHEDULER, proposal, reason)


def _why_outdated(proposal: Proposal) -> str:
    if proposal.basis != basis(proposal.payload["edition"]):
        return "A schedule that the edition sets has changed since it was drafted."
    if not proposal.proposer:
        return ""
    if not proposal.proposer.can(Power.ACT):
        return f"{proposal.proposer}, who submitted it, can no longer act on it."
    if effective_date(proposal) < editions.earliest_date(steps_of(proposal)):
        return f"It was not approved in time to take effect on {effective_date(proposal)}."
    return ""


def _alert_key(edition: int) -> str:
    return f"{Alert.UNTIL_DECIDED}edition {edition}"


def _is_failing(edition: int) -> bool:
    return Alert.objects.filter(key=_alert_key(edition), cleared_at=None).exists()


def _clear_failure(edition: int, reason: str) -> None:
    alerts.resolve(UPGRADE, _alert_key(edition), reason)
