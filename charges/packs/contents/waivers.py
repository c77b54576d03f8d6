"""The waivers of a pack: the register's entries, and a page for each request."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from django.db.models import Q, QuerySet

from charges.calls.admin.waivers import lowered_table
from charges.calls.cycle_waivers.blocks import terms_facts, waived_tables
from charges.calls.models import NOTHING, Relief
from charges.calls.relief import register
from charges.calls.review import order
from charges.calls.review.blocks import proof_blocks
from charges.packs.contents.requests import HOLDS, approvers_of, page_of, write_request
from charges.packs.contents.section import Scope, Section, admin_of, exported, in_batches
from charges.packs.output.archive import Archive
from charges.packs.output.offline import Within
from margin_admin.governance.admin.requests import status_badge
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import BAD, WARN, Badge, Block, Col, Facts, Table, Text, money
from margin_admin.pages.lists.columns import Listed
from margin_admin.units import Unit, show

_UNREVIEWED, _UNJUSTIFIED = "Not reviewed", "Reviewed as not justified"
_LINES = ("Relief", "Of", "Member", "Amount", "Request", "Proof", "Proof's figures", "Review", "Review's finding")


@dataclass
class _Tally:
    """What the index says of the entries, gathered as they are written so that the two agree."""

    granted: Counter[str] = field(default_factory=Counter)  # by kind
    dollars: dict[str, Decimal] = field(default_factory=lambda: defaultdict(lambda: NOTHING))
    not_granted: Counter[str] = field(default_factory=Counter)  # by status
    doubts: Counter[str] = field(default_factory=Counter)
    by_request: dict[int, Decimal | None] = field(default_factory=dict)  # the dollars granted
    badges: dict[int, dict[Badge, None]] = field(default_factory=lambda: defaultdict(dict))

    def noted(self, reliefs: Iterator[Any]) -> Iterator[Relief]:
        for relief in reliefs:
            self._note(relief)
            yield relief

    def _note(self, relief: Any) -> None:
        request = relief.proposal_id
        so_far = self.by_request.setdefault(request, None)
        if not relief.approved_at:
            self.not_granted[relief.status] += 1
            return
        kind = "call" if relief.call_id else "cycle"
        self.granted[kind] += 1
        self.dollars[kind] += relief.dollars
        self.by_request[request] = (so_far or NOTHING) + relief.dollars
        doubts = order.doubts_of(relief)
        if not relief.reviewed_at:
            doubts.append(_UNREVIEWED)
        if relief.outcome == Relief.Outcome.UNJUSTIFIED:
            doubts.append(_UNJUSTIFIED)
        self.doubts.update(doubts)
        for doubt in doubts:
            self.badges[request][Badge(doubt, WARN if doubt in (_UNREVIEWED, order.DOUBTS["unnamed"]) else BAD)] = None


def write(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds the register, and each of its requests."""
    tally = _Tally()
    more = [Listed("Page in this pack", lambda relief: page_of(relief.proposal_id))]
    section.add_csv(
        archive,
        "waivers.csv",
        exported(Relief, tally.noted(in_batches(_entries(scope))), more),
        holds="The waiver register: relief of intraday calls and waivers of a cycle's charges, granted or not, "
        "with approvers, comments, proof of correction and review.",
        chosen="Relief of a call from a check in the span. A cycle's waiver, if the span meets any day from its asking "
        "to its last day. And any that was asked for or decided in the span. Each has any later review.",
    )
    lowered = section.add_csv(
        archive,
        "calls-lowered.csv",
        lowered_table({"from": scope.first, "to": scope.last}).sheet(),
        holds="Calls that a correction or a waiver lowered, and the request that approved it.",
        chosen="The call's run is dated in the span.",
    )
    _summarise(section, tally)
    section.count("Calls lowered by a correction or a waiver", lowered)
    rows = [_row(archive, Proposal.objects.get(pk=key), tally) for key in sorted(tally.by_request)]
    columns: list[str | Col] = ["Request", "Status", money("Granted"), "Asked by", "Approved by", "Doubts", "Files"]
    section.blocks.append(Table("The requests for those waivers", columns, rows, "None in these dates.", HOLDS))


def _entries(scope: Scope) -> QuerySet[Relief]:
    in_the_register = Q(listed_from__lte=scope.last, last_day__gte=scope.first)
    asked_or_decided = Q(proposal__created_at__range=scope.times) | Q(proposal__closed_at__range=scope.times)
    return register.entries().filter(in_the_register | asked_or_decided)


def _summarise(section: Section, tally: _Tally) -> None:
    of_calls = show(tally.dollars["call"], Unit.DOLLARS)
    section.count("Intraday calls waived or reduced", tally.granted["call"], f"{of_calls} in all")
    of_cycles = f"{show(tally.dollars['cycle'], Unit.DOLLARS)}, taking each at its largest cycle"
    section.count("Waivers of a cycle's charge", tally.granted["cycle"], of_cycles)
    by_status = ", ".join(f"{count:,} {status}" for status, count in sorted(tally.not_granted.items()))
    section.count("Waivers asked for and not granted", tally.not_granted.total(), by_status)
    doubts = tally.doubts.copy()
    lines = {
        "Waivers granted with no evidence": order.DOUBTS["no_evidence"],
        "Waivers granted for over twice what the error explains": order.DOUBTS["unexplained"],
        "Waivers granted for an error, with no security named": order.DOUBTS["unnamed"],
        "Waivers granted, and not yet reviewed": _UNREVIEWED,
        "Waivers granted, and reviewed as not justified": _UNJUSTIFIED,
    }
    counts = {subject: doubts.pop(doubt, 0) for subject, doubt in lines.items()}
    verdicts = ", ".join(f"{verdict}: {count:,}" for verdict, count in sorted(doubts.items()))  # all that is left
    section.count("Waivers granted for an error not put right in time", doubts.total(), verdicts, is_doubtful=True)
    for subject, count in counts.items():
        section.count(subject, count, is_doubtful=True)


def _row(archive: Archive, proposal: Proposal, tally: _Tally) -> list[Any]:
    attached = write_request(archive, proposal, _describe)
    return [
        Within(f"{proposal.pk}: {proposal.title}", page_of(proposal.pk)),
        status_badge(proposal),
        tally.by_request[proposal.pk],
        proposal.asked_by,
        approvers_of(proposal),
        list(tally.badges[proposal.pk]),
        attached,
    ]


def _describe(proposal: Proposal) -> list[Block]:
    reliefs = register.entries().filter(proposal=proposal)
    if reliefs.count() > 1:
        return _of_several(proposal, reliefs)
    relief = reliefs.get()
    blocks: list[Block] = [Facts(str(relief), admin_of(Relief).facts(relief, ("Reviewed", relief.reviewed_at)).rows)]
    if relief.review:
        blocks.append(Text("The review's finding", relief.review))
    if not relief.call:
        blocks += [terms_facts(relief.terms), *waived_tables(relief.terms)]
    return blocks + proof_blocks(relief)


def _of_several(proposal: Proposal, reliefs: QuerySet[Relief]) -> list[Block]:
    own = admin_of(Relief)
    by_label = {column.label: column for column in own.columns + own.export_columns}
    columns = [by_label[label] for label in _LINES]
    rows = [[column.of(relief) for column in columns] for relief in in_batches(reliefs)]
    table = Table("Its calls", [Col(column.label, column.unit) for column in columns], rows)
    remedy = proposal.payload.get("remedy")
    return [Text("What will put it right, and who has confirmed that", remedy), table] if remedy else [table]
