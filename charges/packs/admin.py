"""The list of examiner's packs, each pack's page, and the form that asks for one."""

import datetime as dt
from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.template.defaultfilters import filesizeformat

from charges.packs import service
from charges.packs.models import Pack
from charges.packs.output.index import count_cell, soundness_note
from margin_admin.clock import today
from margin_admin.errors import Conflict
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.jobs import cancelling
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    GOOD,
    PLAIN,
    Badge,
    Button,
    FormBlock,
    Link,
    Note,
    Page,
    Progress,
    Table,
    number,
)
from margin_admin.pages.forms import DateField, Done, bound, form_page, refusal_blocks, user_of
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Lasting, Listed
from margin_admin.pages.output.response import respond
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from margin_admin.words import counted

_TITLE = "Examiner's packs"
_TONES = {"queued": BUSY, "running": BUSY, "finished": GOOD, "failed": BAD}
_HOLDS = (
    "One zip with the waivers and their evidence, exposures not called, late payments, parameter changes with their "
    "notices and studies, each run's proof of input, who had which role, the audit trail and a verification. "
    "It computes every run of these days again, so a long span takes time. It delays no run and no call."
)


def _end_of_last_month() -> dt.date:
    return today().replace(day=1) - dt.timedelta(days=1)


class _SpanForm(forms.Form):
    first = DateField(label="From", initial=lambda: _end_of_last_month().replace(day=1))
    last = DateField(label="To", initial=_end_of_last_month, help_text="New York days. Both ends are in the span.")


def _soundness(pack: Pack) -> Badge | None:
    if pack.problem_count is None:
        return None
    return Badge(counted(pack.problem_count, "problem"), BAD) if pack.problem_count else Badge("Verified", GOOD)


def _zip_link(pack: Pack) -> Link | None:
    return Link(f"Download ({filesizeformat(pack.size)})", staff_url("pack_zip", pack.pk)) if pack.size else None


@admin.register(Pack)
class PackAdmin(RecordAdmin):
    title = _TITLE
    columns = [
        Listed("Pack", lambda pack: f"Pack {pack.pk}", order="id"),
        Listed("From", "first", order="first"),
        Listed("To", "last", order="last"),
        Listed("Status", lambda pack: Badge(pack.get_status_display(), _TONES.get(pack.status, PLAIN)), order="status"),
        Listed("Records", _soundness),
        Listed("Asked by", "requested_by", order="requested_by"),
        Listed("Asked", "requested_at"),
        Listed("Zip", _zip_link),
    ]
    export_columns = [Listed("SHA-256", "sha256"), Listed("Head of the audit trail", "head")]
    filters = [Filter("status", choices=Pack.Status.choices)]
    search_fields = ["requested_by", "sha256"]
    dated_by = Lasting("first", "last")
    refresh = 5
    empty = "No pack has been made yet. An analyst or an approver can ask for one, of any span of dates."

    def list_buttons(self, user: User) -> list[Button]:
        return [Button("New pack", staff_url("new_pack"), primary=True)] if user.can(Power.ACT) else []

    def page(self, request: HttpRequest, pack: Pack) -> Page:
        if pack.status in Pack.UNDER_WAY:
            progress = Progress(pack.stage or "Waiting for a worker, or for an earlier pack", pack.done, pack.steps)
            return Page(str(pack), [progress, self.facts(pack)], refresh=2)
        if pack.problem_count is None:
            why = [Note(pack.message.splitlines(), BAD, "It could not be made")] if pack.message else []
            return Page(str(pack), [*why, self.facts(pack)])
        facts = self.facts(pack, ("SHA-256 of the zip", pack.sha256), ("Head of the audit trail", pack.head))
        rows = [(subject, count_cell(count, needs_explaining)) for subject, count, needs_explaining in pack.summary]
        note = "Unzip the pack and open index.html, which links each of these to its records."
        summary = Table("What an examiner would ask about", ["Subject", number("Count")], rows, note=note, half=True)
        facts.half = True
        button = Button("Download the zip", staff_url("pack_zip", pack.pk), primary=True)
        return Page(str(pack), [soundness_note(pack.problems, pack.problem_count), summary, facts], [button])

    @Action(
        "Cancel the pack",
        offered=lambda user, pack: pack.status in Pack.UNDER_WAY,
        confirm="Cancel “{}”? What it has done is lost.",
    )
    def cancel(self, user: User, pack: Pack, data: dict[str, Any]) -> Done:
        cancelling.cancel(user, pack)
        return Done("Cancelled.")


@staff_page("packs/pack/add/", "new_pack", Power.ACT)
def _new_pack(request: HttpRequest) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        return Done("", url_of(service.ask(user_of(request), data["first"], data["last"])))

    block = FormBlock("", bound(request, _SpanForm), "Make the pack", intro=_HOLDS, cancel=list_url("packs_pack"))
    return form_page(request, Page("New examiner's pack", crumbs=[Link(_TITLE, block.cancel)]), block, perform)


@staff_page("packs/pack/<int:key>/zip/", "pack_zip")
def _zip(request: HttpRequest, key: int) -> Any:
    pack = get_object_or_404(Pack, pk=key)
    try:
        return service.download(pack)
    except Conflict as conflict:
        blocks = refusal_blocks(conflict.faults, "It cannot be downloaded")
        return respond(request, Page("Download", blocks, crumbs=[Link(str(pack), url_of(pack))], status=409))
