import datetime as dt

from django.dispatch import receiver

from charges.calls import _lowering
from charges.calls._correction_blocks import lowering_table
from charges.desk import _withdrawal, deliveries
from charges.desk._rerunning import rerun_or_mark
from charges.engine.inputs import CYCLE
from charges.feeds.models import Delivery
from charges.runs import requests
from charges.runs.models import Run, current
from margin_admin.errors import listed
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import BAD, WARN, Block, Facts, Link, Note, Table, number
from margin_admin.pages.links import link, staff_url
from margin_admin.pages.saved import restored
from parameters import versions


def delivery_blocks(delivery: Delivery) -> list[Block]:
    places = {file["name"]: place for place, file in enumerate(delivery.files)}
    rows = [
        (Link(name, staff_url("original", delivery.pk, places[name])), feed.replace("_", " ").capitalize(), count)
        for name, feed, count in delivery.contents
    ]
    notes: list[Block] = [Note(delivery.notes, WARN, "Notes")] if delivery.notes else []
    return [*notes, Table("Files", ["File", "Read as", number("Rows")], rows), *map(restored, delivery.preview)]


class DeliveryRequest(Kind):
    key = deliveries.DELIVERY
    label = "Upload or edit"

    def needs_senior(self, proposal: Proposal) -> bool:
        return _lowering.is_large(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        _lowering.allow(proposal)
        deliveries.store_previewed(by, _delivery(proposal), proposal.rationale)
        if run := proposal.payload["then_run"]:
            requests.rerun(by, Run.objects.get(pk=run))
        _lowering.conclude(by)

    def dropped(self, proposal: Proposal) -> None:
        Delivery.objects.filter(pk=proposal.payload["delivery"]).update(status=Delivery.Status.DROPPED)

    def describe(self, proposal: Proposal) -> list[Block]:
        return [*_what_follows(proposal), *delivery_blocks(_delivery(proposal))]


class _Withdrawal(Kind):
    key = _withdrawal.WITHDRAWAL
    label = "Withdrawal of a delivery"

    def needs_senior(self, proposal: Proposal) -> bool:
        return _lowering.is_large(proposal)

    def check(self, proposal: Proposal) -> None:
        _withdrawal.check(_delivery(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        _withdrawal.withdraw(by, _delivery(proposal), proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        delivery = _delivery(proposal)
        restores = [f"{count:,} of {feed}" for feed, count in proposal.payload["restores"].items()]
        facts = [
            ("Delivery", link(delivery)),
            ("Runs voided", listed(proposal.payload["voids"]) or "None. Those that read it are run again."),
            ("Rows restored, or kept since a later delivery also sent them", listed(restores) or "None"),
        ]
        return [Facts("What is withdrawn", facts), *_what_follows(proposal), *delivery_blocks(delivery)]


def _what_follows(proposal: Proposal) -> list[Block]:
    blocks: list[Block] = []
    if trouble := proposal.payload.get("trouble"):
        blocks.append(Note(trouble, BAD, "A rerun would fail, and so lower no call"))
    if proposal.payload.get("calls"):
        blocks.append(lowering_table(proposal, "Calls that this lowers"))
    return blocks


def _delivery(proposal: Proposal) -> Delivery:
    return Delivery.objects.get(pk=proposal.payload["delivery"])


@receiver(versions.changed)
def mark_cycles(by: User, division: str, since: dt.date, because: str, **_: object) -> None:
    """A cycle whose figures then change marks its own checks."""
    rerun_or_mark(by, current(division=division, kind=CYCLE, date__gte=since), because)
