"""The two kinds of request that cover many calls. The approver sees the total, and each line."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any

from charges.calls import _extending, _jointly, reliefs
from charges.calls._context import members_table
from charges.calls._requests import JOINT_EXTENSION, JOINT_RELIEF
from charges.calls._totals import total_owed
from charges.calls._triage import by_cause
from charges.calls.blocks import status_badge
from charges.calls.models import NOTHING, Call, Relief
from margin_admin.errors import Conflict
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Badge, Block, Col, Figure, Table, Tiles, money
from margin_admin.pages.links import link, member_link, security_link
from margin_admin.units import Unit


class JointRelief(Kind):
    key = JOINT_RELIEF
    label = "Relief of several calls"

    def check(self, proposal: Proposal) -> None:
        _jointly.check_relief(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        reliefs.grant(by, _jointly.still_wanted(proposal))

    def describe(self, proposal: Proposal) -> list[Block]:
        lines = Relief.objects.filter(proposal=proposal)
        included = set(lines.exclude(approved_at=None).values_list("call", flat=True))
        if proposal.status != Proposal.Status.APPROVED:
            included = {relief.call_id for relief in _jointly.still_wanted(proposal)}
        first = lines[0]
        terms = [("Reason", first.get_reason_display()), ("Relief expires", first.expires_at or "At the next cycle")]
        return _blocks(proposal, "Relief asked", included, terms)


class JointExtension(Kind):
    key = JOINT_EXTENSION
    label = "Extension of several calls"

    def check(self, proposal: Proposal) -> None:
        _extending.check_deadline(proposal)
        if not _jointly.to_extend(proposal).exists():
            raise Conflict("None of its calls is open and due before the new deadline.")

    def apply(self, proposal: Proposal, by: User) -> None:
        _extending.extend(by, _jointly.to_extend(proposal), proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        included = set(_jointly.lines_of(proposal))
        if proposal.status == Proposal.Status.PENDING:
            included = set(_jointly.to_extend(proposal).values_list("pk", flat=True))
        return _blocks(proposal, "Owed when asked", included, [("New deadline", _extending.until_of(proposal))])


def _blocks(proposal: Proposal, label: str, included: Collection[int], terms: list[tuple[str, Any]]) -> list[Block]:
    amounts = _jointly.lines_of(proposal)
    stored = Call.objects.filter(pk__in=list(amounts))
    calls = sorted(stored.select_related("account"), key=lambda call: (-amounts[call.pk], call.pk))
    total = sum((amounts[key] for key in included), NOTHING)
    tiles = [(label, Figure(total)), ("Calls", Figure(len(included), Unit.NUMBER)), *terms]
    rows = [_line(call, amounts[call.pk], call.pk in included) for call in calls]
    columns: list[str | Col] = ["Call", "Member", "Caused by", "Status", "Deadline", money("Owed now"), money(label)]
    footer = ["Total", "", "", "", "", total_owed(calls), total]
    blocks: list[Block] = [Tiles("", tiles), Table("Each call", columns, rows, total=footer, paged=True)]
    if proposal.status == Proposal.Status.PENDING:
        blocks += [by_cause(stored, "What caused them"), members_table(calls)]
    return blocks


def _line(call: Call, amount: Decimal, is_included: bool) -> list[Any]:
    member = member_link(call.account.member_id)
    asked = amount if is_included else Badge("Left out: it has changed")
    return [link(call), member, security_link(call.security), status_badge(call), call.due_at, call.owed, asked]
