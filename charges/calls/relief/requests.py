"""The requests to relieve, extend or lower calls: how each is checked, applied and shown to its approver."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any

from charges.calls.lifecycle import deadlines
from charges.calls.lifecycle.holds import on_stale_runs
from charges.calls.models import NOTHING, Call, Relief
from charges.calls.pages.call import call_facts, grounds_blocks, status_badge
from charges.calls.pages.call_groups import causes_table
from charges.calls.pages.corrections import lowering_table, rerun_blocks
from charges.calls.pages.member_context import member_blocks, members_table
from charges.calls.pending import EXTENSION, EXTENSION_OF_ALL, JOINT_EXTENSION, JOINT_RELIEF, LOWERING, RELIEF
from charges.calls.queries import total_owed
from charges.calls.relief import extensions, lowering, many_calls, waivers
from charges.calls.relief.extensions import until_of
from charges.calls.review.blocks import request_proof_blocks
from charges.calls.rules import needs_senior
from margin_admin.errors import Conflict, NotYet
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Badge, Block, Col, Facts, Figure, Table, Tiles, money
from margin_admin.pages.links import link, member_link, security_link
from margin_admin.units import Unit, show
from parameters import notices


def _call(proposal: Proposal) -> Call:
    return Call.objects.select_related("account", "run").get(pk=proposal.payload["call"])


def _owe_enough_for_a_senior(calls: list[Call]) -> bool:
    return needs_senior(total_owed(calls), (call.division for call in calls))


class ReliefRequest(Kind):
    key = RELIEF
    label = "Waiver or reduction"

    def check(self, proposal: Proposal) -> None:
        waivers.check(proposal.reliefs.get())

    def apply(self, proposal: Proposal, by: User) -> None:
        waivers.grant(by, [proposal.reliefs.get()])

    def describe(self, proposal: Proposal) -> list[Block]:
        relief = proposal.reliefs.get()
        call = _call(proposal)
        facts = call_facts(call)
        asked: list[tuple[str, object]] = [
            ("Relief asked", link(relief, relief.amount)),
            ("Reason", relief.get_reason_display()),
            ("Relief expires", relief.expires_at or "At the next cycle"),
        ]
        return [
            Facts(facts.title, [*facts.rows, *asked]),
            *request_proof_blocks(proposal),
            *member_blocks(call.account_id, call),
            *grounds_blocks(call),
        ]


class Extension(Kind):
    key = EXTENSION
    label = "Extension"

    def check(self, proposal: Proposal) -> None:
        extensions.check_extension(_call(proposal), until_of(proposal))

    def needs_senior(self, proposal: Proposal) -> bool:
        return _owe_enough_for_a_senior([_call(proposal)])

    def apply(self, proposal: Proposal, by: User) -> None:
        extensions.extend(by, [_call(proposal)], proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        call = _call(proposal)
        return [call_facts(call), *member_blocks(call.account_id, call)]


class Lowering(Kind):
    key = LOWERING
    label = "Correction of calls"

    def basis(self, proposal: Proposal) -> str:
        return proposal.basis  # each call is lowered by what was asked or by what is then too high, whichever is less

    def check(self, proposal: Proposal) -> None:
        if not lowering.still_too_high(proposal):
            raise Conflict("None of its calls is too high any more.")
        if Call.objects.filter(on_stale_runs(), pk__in=list(lowering.amounts_in(proposal))).exists():
            raise NotYet("The data behind these calls has been corrected again. Try again once the reruns have ended.")

    def apply(self, proposal: Proposal, by: User) -> None:
        lowering.lower(by, lowering.still_too_high(proposal), proposal.rationale)
        lowering.conclude(by)

    def describe(self, proposal: Proposal) -> list[Block]:
        call = _call(proposal)
        if len(lowering.amounts_in(proposal)) > 1:
            return [lowering_table(proposal, "Calls to lower"), *rerun_blocks(call)]
        return [call_facts(call), *member_blocks(call.account_id, call), *grounds_blocks(call), *rerun_blocks(call)]


class JointRelief(Kind):
    key = JOINT_RELIEF
    label = "Relief of several calls"

    def check(self, proposal: Proposal) -> None:
        many_calls.check_relief(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        waivers.grant(by, many_calls.still_wanted(proposal))

    def describe(self, proposal: Proposal) -> list[Block]:
        lines = Relief.objects.filter(proposal=proposal)
        included = set(lines.exclude(approved_at=None).values_list("call", flat=True))
        if proposal.status != Proposal.Status.APPROVED:
            included = {relief.intraday_call.pk for relief in many_calls.still_wanted(proposal)}
        first = lines[0]
        terms = [("Reason", first.get_reason_display()), ("Relief expires", first.expires_at or "At the next cycle")]
        return [*request_proof_blocks(proposal), *_joint_blocks(proposal, "Relief asked", included, terms)]


class JointExtension(Kind):
    key = JOINT_EXTENSION
    label = "Extension of several calls"

    def check(self, proposal: Proposal) -> None:
        deadlines.check_extension(until_of(proposal))
        if not many_calls.to_extend(proposal).exists():
            raise Conflict("None of its calls is open and due before the new deadline.")

    def needs_senior(self, proposal: Proposal) -> bool:
        return _owe_enough_for_a_senior(list(many_calls.to_extend(proposal)))

    def apply(self, proposal: Proposal, by: User) -> None:
        extensions.extend(by, list(many_calls.to_extend(proposal)), proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        included = set(many_calls.lines_of(proposal))
        if proposal.status == Proposal.Status.PENDING:
            included = set(many_calls.to_extend(proposal).values_list("pk", flat=True))
        return _joint_blocks(proposal, "Owed when asked", included, [("New deadline", until_of(proposal))])


class ExtensionOfAll(Kind):
    key = EXTENSION_OF_ALL
    label = "Extension of every deadline"

    def check(self, proposal: Proposal) -> None:
        deadlines.check_extension(until_of(proposal))
        if not extensions.calls_in_division(proposal).exists():
            raise Conflict(f"No open call of {proposal.payload['division']} is due before {show(until_of(proposal))}.")

    def needs_senior(self, proposal: Proposal) -> bool:
        return _owe_enough_for_a_senior(list(extensions.calls_in_division(proposal)))

    def apply(self, proposal: Proposal, by: User) -> None:
        extensions.extend(by, list(extensions.calls_in_division(proposal)), proposal)
        notices.publish(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        notice = notices.blocks(proposal.notices.first() or notices.unpublished(proposal.payload["notice"]))
        if proposal.status != Proposal.Status.PENDING:
            return notice
        return [members_table(list(extensions.calls_in_division(proposal).select_related("account"))), *notice]


def _joint_blocks(
    proposal: Proposal, label: str, included: Collection[int], terms: list[tuple[str, Any]]
) -> list[Block]:
    amounts = many_calls.lines_of(proposal)
    stored = Call.objects.filter(pk__in=list(amounts))
    calls = sorted(stored.select_related("account"), key=lambda call: (-amounts[call.pk], call.pk))
    total = sum((amounts[key] for key in included), NOTHING)
    tiles = [(label, Figure(total)), ("Calls", Figure(len(included), Unit.NUMBER)), *terms]
    rows = [_line(call, amounts[call.pk], call.pk in included) for call in calls]
    columns: list[str | Col] = ["Call", "Member", "Caused by", "Status", "Deadline", money("Owed now"), money(label)]
    footer = ["Total", "", "", "", "", total_owed(calls), total]
    blocks: list[Block] = [Tiles("", tiles), Table("Each call", columns, rows, total=footer, paged=True)]
    if proposal.status == Proposal.Status.PENDING:
        blocks += [causes_table(stored, "What caused them"), members_table(calls)]
    return blocks


def _line(call: Call, amount: Decimal, is_included: bool) -> list[Any]:
    member = member_link(call.account.member_id)
    asked = amount if is_included else Badge("Left out: it has changed")
    return [link(call), member, security_link(call.security), status_badge(call), call.due_at, call.owed, asked]
