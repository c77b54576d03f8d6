"""The pages of what the inbox has taken, and the state of the two folders."""

import datetime as dt
from typing import Any

from django.conf import settings
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest

from charges.desk.folders import places
from charges.desk.folders.watching import INBOX, RESULTS, Folder, page_url
from charges.feeds.models import Arrival, Delivery
from margin_admin.clock import now
from margin_admin.errors import Fault
from margin_admin.governance.models import Alert, User
from margin_admin.pages.blocks import BAD, BUSY, GOOD, PLAIN, WARN, Badge, Block, Link, Note, Page, Table, number
from margin_admin.pages.forms import refusal_blocks
from margin_admin.pages.links import link, record_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import RecordAdmin
from margin_admin.words import counted

_MOST_WAITING = 50


def _arrivals() -> QuerySet[Arrival]:
    return Arrival.objects.select_related("delivery").defer("delivery__preview")


def _badge(arrival: Arrival) -> Badge:
    if arrival.delivery and arrival.delivery.status == Delivery.Status.WITHDRAWN:
        return Badge("Stored, then withdrawn", WARN)
    return Badge(arrival.get_status_display(), {"stored": GOOD, "refused": BAD}.get(arrival.status, PLAIN))


def _delivery(arrival: Arrival) -> Link | None:
    if not arrival.delivery_id:
        return None
    return Link(f"Delivery {arrival.delivery_id}", record_url("feeds_delivery", arrival.delivery_id))


def folders_table() -> list[Block]:
    """Whether each folder that is set is alive, and what the inbox last took."""
    rows = [_state_of(folder) for folder in (INBOX, RESULTS) if folder.path]
    return [Table("Folders", ["Folder", "State", "Last looked at", "Last taken", "Taken at"], rows)] if rows else []


def _state_of(folder: Folder) -> list[Any]:
    watch = folder.watch()
    badges = [Badge("Working", GOOD)]
    if Alert.objects.filter(key=folder.alert_key, cleared_at=None).exists():
        badges = [Badge("Not working", BAD)]
    elif not watch:
        badges = [Badge("Not yet looked at", WARN)]
    elif now() - watch.looked_at > dt.timedelta(seconds=max(120, 6 * settings.TICK_SECONDS)):
        badges = [Badge("Behind", WARN)]
    if watch and watch.waiting:
        badges.append(Badge(f"{counted(len(watch.waiting), 'entry', 'entries')} waiting", BUSY))
    last = _arrivals().defer("receipt").first() if folder is INBOX else None
    taken = [[link(last), _badge(last)], last.taken_at] if last else [None, None]
    return [Link(folder.kind.capitalize(), page_url()), badges, watch and watch.looked_at, *taken]


@admin.register(Arrival)
class ArrivalAdmin(RecordAdmin):
    title = "Inbox"
    columns = [
        Listed("File or folder", "name"),
        Listed("Status", _badge, order="status"),
        Listed("Taken", "taken_at", order="taken_at"),
        Listed("Delivery", _delivery),
    ]
    filters = [Filter("status", choices=Arrival.Status.choices)]
    search_fields = ["name"]
    dated_by = "taken_at"
    empty = "The inbox has taken nothing yet."
    refresh = 10

    def records(self, user: User) -> QuerySet[Arrival]:
        return _arrivals()

    def above_list(self, user: User) -> list[Block]:
        blocks = folders_table()
        if not INBOX.path:
            blocks.append(Note(["There is no inbox. An operator names its folder in MARGIN_ADMIN_INBOX."]))
        elif (watch := INBOX.watch()) and watch.waiting:
            oldest = sorted(watch.waiting.values(), key=lambda each: each["seen_at"])[:_MOST_WAITING]
            rows = [
                (each["name"], dt.datetime.fromisoformat(each["seen_at"]), each["why"] or "It is whole, and is next.")
                for each in oldest
            ]
            blocks.append(Table("Waiting", ["File or folder", "First seen", "Why"], rows))
        return blocks

    def page(self, request: HttpRequest, arrival: Arrival) -> Page:
        receipt = arrival.receipt
        moved = f"It was moved to {places.place_of(arrival)} in the inbox."
        blocks: list[Block]
        if faults := [Fault(**fault) for fault in receipt["faults"]]:
            blocks = [*refusal_blocks(faults), Note([moved])]  # the audit trail below has its summary
        else:
            blocks = [Note([receipt["summary"], moved, *receipt["notes"], *receipt["proved"]])]
        blocks.append(self.facts(arrival))
        if rows := [(each["file"], each["feed"], each["rows"]) for each in receipt["contents"]]:
            blocks.append(Table("Contents", ["File", "Feed", number("Rows")], rows))
        return Page(arrival.name, blocks)
