import datetime as dt

from django.dispatch import receiver

from charges.desk import deliveries
from charges.engine.inputs import CYCLE
from charges.feeds.models import Delivery
from charges.runs import requests
from charges.runs.models import Run, current
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import WARN, Block, Link, Note, Table, number
from margin_admin.pages.links import staff_url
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

    def apply(self, proposal: Proposal, by: User) -> None:
        deliveries.store_previewed(by, _delivery(proposal), proposal.rationale)
        if run := proposal.payload["then_run"]:
            requests.rerun(by, Run.objects.get(pk=run))

    def dropped(self, proposal: Proposal) -> None:
        Delivery.objects.filter(pk=proposal.payload["delivery"]).update(status=Delivery.Status.DROPPED)

    def describe(self, proposal: Proposal) -> list[Block]:
        return delivery_blocks(_delivery(proposal))


def _delivery(proposal: Proposal) -> Delivery:
    return Delivery.objects.get(pk=proposal.payload["delivery"])


@receiver(versions.changed)
def mark_cycles(by: User, division: str, since: dt.date, because: str, **_: object) -> None:
    """A cycle whose figures then change marks its own checks."""
    requests.mark_for_rerun(by, current(division=division, kind=CYCLE, date__gte=since), because)
