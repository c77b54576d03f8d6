"""The requests to store a delivery and to withdraw one, and what their approvers see."""

from charges.calls.relief import lowering
from charges.desk.deliveries import intake, uploads, withdrawal
from charges.desk.layouts import remembering
from charges.desk.pages.answers import delivery_answers
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery
from charges.feeds.proof.evidence import sentences
from charges.feeds.suspects.judge import PREFIX
from margin_admin.errors import listed
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.rehearsal.trial import is_rehearsing
from margin_admin.pages.blocks import BAD, GOOD, WARN, Block, Facts, Link, Note, Table, number
from margin_admin.pages.links import link, staff_url
from margin_admin.pages.output.saved import restored
from margin_admin.words import label_of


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
        return lowering.is_large(proposal)

    def check(self, proposal: Proposal) -> None:
        remembering.refuse_if_answers_changed(_delivery(proposal))

    def is_slow(self, proposal: Proposal) -> bool:
        return uploads.is_large(_delivery(proposal))

    def replaces(self, proposal: Proposal) -> list[str]:
        return [table["replaces"] for table in _delivery(proposal).preview if "replaces" in table]

    def rehearsed(self, proposal: Proposal, effects: Effects) -> None:
        lowering.note_when_due(proposal, effects)

    def prepare(self, proposal: Proposal, by: User) -> intake.ApprovedDelivery | None:
        delivery = _delivery(proposal)
        if uploads.is_large(delivery) and not is_rehearsing():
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
        return delivery_blocks(_delivery(proposal))


class Withdrawal(Kind):
    key = withdrawal.WITHDRAWAL
    label = "Withdrawal of a delivery"

    def needs_senior(self, proposal: Proposal) -> bool:
        return lowering.is_large(proposal)

    def check(self, proposal: Proposal) -> None:
        withdrawal.check(_delivery(proposal))

    def is_slow(self, proposal: Proposal) -> bool:
        return uploads.is_large(_delivery(proposal))

    def replaces(self, proposal: Proposal) -> list[str]:
        voided = [f"{run}. It is voided." for run in proposal.payload["voids"]]
        return [f"{_delivery(proposal)}. Its rows no longer count.", *voided]

    def rehearsed(self, proposal: Proposal, effects: Effects) -> None:
        lowering.note_when_due(proposal, effects)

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
            ("Rows kept or restored", listed(restores) or "None"),
        ]
        at_bank = map(restored, proposal.payload.get("bank", []))
        return [Facts("What is withdrawn", facts), *at_bank, *delivery_blocks(delivery)]


def _delivery(proposal: Proposal) -> Delivery:
    return Delivery.objects.get(pk=proposal.payload["delivery"])
