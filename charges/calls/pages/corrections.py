"""What an approver sees of calls that are to be lowered, or of an exposure that is to be called."""

from charges.calls.lifecycle import staff_calls
from charges.calls.models import NOTHING, Call
from charges.calls.pages.call import status_badge
from charges.calls.queries import total_owed
from charges.calls.relief import lowering
from charges.runs.models import current
from margin_admin.errors import Conflict
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.pages.blocks import WARN, Block, Col, Facts, Link, Note, Table, money
from margin_admin.pages.links import link, staff_url
from members.models import Account


def lowering_table(proposal: Proposal, title: str) -> Table:
    """The calls that a request would lower, largest cut first."""
    amounts = lowering.amounts_in(proposal)
    calls = sorted(Call.objects.filter(pk__in=list(amounts)), key=lambda call: (-amounts[call.pk], call.pk))
    rows = [[link(call), call.as_of, status_badge(call), call.owed, amounts[call.pk]] for call in calls]
    total = ["Total", "", "", total_owed(calls), sum(amounts.values(), NOTHING)]
    columns: list[str | Col] = ["Call", "Run", "Status", money("Owed now"), money("Lowered by")]
    note = "" if proposal.status == Proposal.Status.PENDING else "As its approver saw them."
    return Table(title, columns, rows, note=note, total=total, paged=True)


def rerun_blocks(call: Call) -> list[Block]:
    """A table of the division's last few reruns up to a call's time, and why each was run again."""
    replacing = current(division=call.division, as_of__lte=call.as_of, replaces__isnull=False)[:5]
    rows = []
    for run in replacing:
        marked = AuditEvent.objects.filter(
            action="run.marked", subject_type="runs.run", subject_id=str(run.replaces_id)
        )
        why = marked.values_list("reason", flat=True).first()
        rows.append([link(run), run.replaces.amount if run.replaces else None, run.amount, why])
    return [Table("Reruns", ["Run", money("Before"), money("After"), "Why"], rows)] if rows else []


def exposure_blocks(account: Account, participant: str) -> list[Block]:
    """A portfolio's exposure at the latest check and how much of it is called, or why it cannot be called."""
    try:
        found = staff_calls.exposure_of(account, participant)
    except Conflict as conflict:
        return [Note([str(conflict)], WARN)]
    figures = staff_url("figures", found.check.pk, account=account.pk, participant=participant)
    rows = [
        ("Latest check", Link(str(found.check), figures)),
        ("Exposure", found.exposure),
        ("Already called", found.called),
        ("Not called", found.uncalled),
    ]
    return [Facts("The exposure", rows)]
