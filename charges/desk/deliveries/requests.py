"""The requests to store a delivery and to withdraw one, and what their approvers see."""

from decimal import Decimal

from charges.calls.pages.corrections import lowering_table, paid_table
from charges.calls.relief import lowering
from charges.desk.deliveries import intake, uploads, withdrawal
from charges.desk.layouts import remembering, settling
from charges.desk.pages.answers import delivery_answers
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery
from charges.feeds.proof.evidence import sentences
from charges.feeds.suspects.judge import PREFIX
from margin_admin.errors import listed
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import BAD, GOOD, WARN, Block, Facts, Link, Note, Table, number
from margin_admin.pages.links import link, staff_url
from margin_admin.pages.output.saved import restored
from margin_admin.units import Unit, show
from margin_admin.words import counted, label_of


def delivery_blocks(delivery: Delivery) -> list[Block]:
    """A delivery's notes, its files, and the preview of what it changes."""
    places = {file["name"]: place for place, file in enumerate(delivery.files)}
    rows = []
    for name, feed, count in delivery.contents:
        original = Link(name, staff_url("original", delivery.pk, places[name]))
        rows.append([original, label_of(feed), count, _row_links(delivery, feed)])
    suspect = [note.removeprefix(PREFIX) for note in delivery.notes if note.startswith(PREFIX)]
    others = [note for note in delivery.notes if not note.startswith(PREFIX)]
    notes: list[Block] = [Note(suspect, BAD, "Suspect values")] if suspect else []
    if proved := sentences(delivery.evidence):
        notes.append(Note(proved, GOOD, "Evidence that it is whole"))
    if delivery.status in Delivery.WAITING and (change := remembering.change_since(delivery)):
        notes.insert(0, Note([change], BAD, "Out of date"))
    if others:
        notes.append(Note(others, WARN, "Notes"))
    files = Table("Files", ["Original file", "Read as", number("Rows"), "View rows"], rows)
    return [*notes, files, *delivery_answers(delivery), *map(restored, delivery.preview)]


def _row_links(delivery: Delivery, feed: str) -> list[Link]:
    if feed not in FEEDS:
        return []
    every_row = staff_url("stored_rows", feed=feed, batch=delivery.pk)
    return [Link("Search", every_row), Link("CSV", f"{every_row}&export=csv")]


class DeliveryRequest(Kind):
    key = intake.DELIVERY
    label = "Upload or edit"

    def needs_senior(self, proposal: Proposal) -> bool:
        return lowering.is_large(proposal) or settling.has_large_answers(_delivery(proposal))

    def check(self, proposal: Proposal) -> None:
        remembering.refuse_if_answers_changed(_delivery(proposal))

    def prepare(self, proposal: Proposal, by: User) -> intake.ApprovedDelivery | None:
        delivery = _delivery(proposal)
        if uploads.is_large(delivery):
            return None
        return intake.ApprovedDelivery.prepare(by, delivery, proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        if approved := self.prepare(proposal, by):
            approved.write()
        else:
            uploads.store_later(by, _delivery(proposal))

    def dropped(self, proposal: Proposal) -> None:
        Delivery.objects.filter(pk=proposal.payload["delivery"]).update(status=Delivery.Status.DROPPED)

    def describe(self, proposal: Proposal) -> list[Block]:
        return [*_in_short(proposal), *delivery_blocks(_delivery(proposal)), *_what_follows(proposal)]


class Withdrawal(Kind):
    key = withdrawal.WITHDRAWAL
    label = "Withdrawal of a delivery"

    def needs_senior(self, proposal: Proposal) -> bool:
        return lowering.is_large(proposal)

    def check(self, proposal: Proposal) -> None:
        withdrawal.check(_delivery(proposal))

    def prepare(self, proposal: Proposal, by: User) -> withdrawal.ApprovedWithdrawal:
        return withdrawal.ApprovedWithdrawal.prepare(by, _delivery(proposal), proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        self.prepare(proposal, by).write()

    def describe(self, proposal: Proposal) -> list[Block]:
        delivery = _delivery(proposal)
        restores = [f"{count:,} of {feed}" for feed, count in proposal.payload["restores"].items()]
        facts = [
            ("Delivery", link(delivery)),
            ("Runs voided", listed(proposal.payload["voids"]) or "None. Runs that used it are run again."),
            ("Calls lowered", len(proposal.payload["calls"]) or "None"),
            ("Rows kept or restored", listed(restores) or "None"),
        ]
        return [Facts("What is withdrawn", facts), *_what_follows(proposal), *delivery_blocks(delivery)]


def _in_short(proposal: Proposal) -> list[Block]:
    """A summary of what approval does to calls, since their tables may be a long way down the page."""
    paid = lowering.paid_in(proposal).values()
    lines = []
    if lowered := list(lowering.amounts_in(proposal).values()):
        lines.append(f"Lowers {counted(len(lowered), 'call')} by {_total(lowered)}.")
    if credited := [amount for amount in paid if amount > 0]:
        lines.append(f"Counts {_total(credited)} as paid on {counted(len(credited), 'call')}.")
    if reopened := [-amount for amount in paid if amount < 0]:
        lines.append(f"Makes {_total(reopened)} owed again on {counted(len(reopened), 'call')}.")
    if proposal.payload.get("trouble"):
        lines.append("A rerun would fail. The reason is below.")
    return [Note(lines, WARN, "What approval does to calls")] if lines else []


def _total(amounts: list[Decimal]) -> str:
    return show(sum(amounts), Unit.DOLLARS)


def _what_follows(proposal: Proposal) -> list[Block]:
    blocks: list[Block] = []
    if trouble := proposal.payload.get("trouble"):
        blocks.append(Note(trouble, BAD, "A rerun would fail, so its calls would not be lowered"))
    if proposal.payload.get("calls"):
        blocks.append(lowering_table(proposal, "Calls that this lowers"))
    if proposal.payload.get("paid"):
        blocks.append(paid_table(proposal))
    blocks += map(restored, proposal.payload.get("bank", []))
    return blocks


def _delivery(proposal: Proposal) -> Delivery:
    return Delivery.objects.get(pk=proposal.payload["delivery"])
