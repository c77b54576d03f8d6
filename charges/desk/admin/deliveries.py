"""The pages for deliveries: upload, preview, confirm and withdraw."""

from dataclasses import replace
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from charges.calls.admin.forms import awaiting_approval
from charges.desk.admin.questions import preview_url
from charges.desk.deliveries import intake, uploads, withdrawal
from charges.desk.deliveries.requests import delivery_blocks
from charges.desk.layouts import remembering
from charges.feeds.columns.answers import Answers
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery, Upload
from charges.feeds.sources import Hints, Source, is_feed_file
from charges.feeds.store.layouts import with_answers
from charges.feeds.store.originals import original
from charges.runs.models import Run
from margin_admin.clock import CLOSE, AsOf
from margin_admin.errors import Conflict, Fault, listed
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.rehearsal.blocks import outcome_blocks
from margin_admin.governance.roles import Power
from margin_admin.limits import sizes
from margin_admin.pages.blocks import (
    BUSY,
    GOOD,
    PLAIN,
    WARN,
    Badge,
    Block,
    Button,
    FormBlock,
    Link,
    Note,
    Page,
    Progress,
)
from margin_admin.pages.forms import (
    DateField,
    Done,
    ReasonForm,
    TimeField,
    bound,
    choice,
    form_page,
    refusal_blocks,
    text_area,
    user_of,
)
from margin_admin.pages.kept_files import FilesField
from margin_admin.pages.links import list_url, record_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.response import download, respond
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from margin_admin.units import Unit
from margin_admin.words import label_of

_TONES = {"stored": GOOD, "pending": WARN, "previewed": BUSY}
_RESULT_FILES = ("expected.csv", "charges.csv", "requirements.csv")


def _answers_field(label: str, example: str) -> forms.CharField:
    return forms.CharField(label=label, required=False, max_length=2000, help_text=f"{example} Put ; between several.")


class UploadForm(forms.Form):
    uploads = FilesField(
        label="Files",
        most_bytes=sizes.DELIVERY.bytes,
        help_text="One file or a whole book: CSV, TSV, xlsx, Parquet, gzipped CSV, the bank's camt, parameters.toml.",
    )
    feed = choice("Feed", {name: label_of(name) for name in FEEDS}, False, "From the name or the columns")
    date = DateField(required=False, help_text="For a file that has none.")
    time = TimeField(label="Time (New York)", required=False, help_text="Blank is the close.")
    fund = forms.CharField(required=False, max_length=64, help_text="For holdings that do not name their fund.")
    decimal = choice(
        "Decimal mark", {"point": "Point: 1,234.50", "comma": "Comma: 1.234,50"}, False, "As the file shows"
    )
    column = _answers_field("Column that is ours", "If a header is not known: amount=Balance.")
    only = _answers_field("Take only rows with", "Such as status=Settled. You are asked, if it is needed.")
    ignore = _answers_field("Column to ignore", "You are asked, if it is needed.")


class ConfirmForm(forms.Form):
    reason = text_area(
        "Reason", "Once a run exists, another person must approve, and needs to know why.", required=False, rows=2
    )


def after_confirming(delivery: Delivery) -> Done:
    """What to tell the sender of a confirmed delivery, and where to take them."""
    if delivery.proposal_id:
        return Done("It awaits another person's approval.", record_url("governance_proposal", delivery.proposal_id))
    if delivery.status == Delivery.Status.UNCHANGED:
        return Done("Nothing in it is new.", url_of(delivery))
    return Done("Stored. Each cycle starts by itself once it is due and its files are in.", url_of(delivery))


def _progress_of(upload: Upload) -> str:
    return staff_url("upload_progress", upload.pk)


def _outcome(user: User, delivery: Delivery) -> list[Block]:
    if effects := intake.foresee(user, delivery):
        return outcome_blocks(effects)
    return [Note(["It is slow to rehearse. Its request will show what it does to requirements and calls."])]


def _next_step(delivery: Delivery) -> FormBlock:
    form = ConfirmForm()
    block = FormBlock("", form, "Store this", url_of(delivery, "confirm"), sticky=True)
    if Run.objects.exists():
        block.submit = "Ask for approval"
        form.fields["reason"].required = True
    else:
        form.fields["reason"].label = "Reason (optional)"
    return block


def _has_lapsed(delivery: Delivery) -> bool:
    return delivery.proposal is not None and delivery.proposal.status == Proposal.Status.LAPSED


def _is_out_of_date(delivery: Delivery) -> bool:
    if delivery.status in Delivery.WAITING:
        return bool(remembering.change_since(delivery))
    return _has_lapsed(delivery)


def _buttons(delivery: Delivery) -> list[Button]:
    buttons = []
    if under_way := delivery.uploads.filter(finished_at=None).first():
        buttons.append(Button("In progress: see its status", _progress_of(under_way), primary=True))
    if delivery.proposal_id:
        buttons.append(Button("See the request", record_url("governance_proposal", delivery.proposal_id)))
    if delivery.status == Delivery.Status.STORED:
        buttons.append(Button("See the runs", list_url("runs_run"), primary=True))
    return buttons


@admin.register(Delivery)
class DeliveryAdmin(RecordAdmin):
    title = "Deliveries"
    columns = [
        Listed("Delivery", str, order="id"),
        Listed("Status", lambda each: Badge(each.get_status_display(), _TONES.get(each.status, PLAIN)), order="status"),
        Listed("Feeds", lambda each: listed(dict.fromkeys(label_of(feed) for _, feed, _ in each.contents), 4)),
        Listed("Rows", lambda each: sum(rows or 0 for _, _, rows in each.contents), Unit.NUMBER),
        Listed("Notes", lambda each: len(each.notes), Unit.NUMBER),
        Listed("From", "sender", order="sender"),
        Listed("Received", "received_at", order="received_at"),
    ]
    filters = [Filter("status", choices=Delivery.Status.choices)]
    search_fields = ["names", "sender"]
    dated_by = "received_at"
    empty = "No data has come in yet. Upload a book: members, accounts, securities, prices and positions to begin with."

    def records(self, user: User) -> QuerySet[Delivery]:
        return Delivery.objects.defer("preview")

    def list_buttons(self, user: User) -> list[Button]:
        templates = Button("Feeds and templates", staff_url("feed_templates"))
        answers = Button("Answers about columns", list_url("feeds_knownlayout"))
        inbox = Button("Inbox", list_url("feeds_arrival"))
        if not user.can(Power.ACT):
            return [inbox, templates, answers]
        return [Button("Upload", staff_url("upload"), primary=True), inbox, templates, answers]

    def page(self, request: HttpRequest, delivery: Delivery) -> Page:
        lead: list[Block] = []
        if delivery.status == Delivery.Status.PREVIEWED:
            step = "ask for approval" if Run.objects.exists() else "store it"
            lead = [Note([f"This is a preview, and nothing is stored yet. Check it, and then {step}."], BUSY)]
        user = user_of(request)
        may_send = delivery.status == Delivery.Status.PREVIEWED and delivery.sender == str(user) and user.can(Power.ACT)
        if may_send and Run.objects.exists():
            lead += _outcome(user, delivery)
        blocks = [*lead, self.facts(delivery), *delivery_blocks(delivery)]
        buttons = _buttons(delivery)
        if may_send:
            blocks.append(_next_step(delivery))
            if delivery.layouts and (asked := uploads.questions_behind(delivery, user)):
                buttons.append(Button("Change the answers", staff_url("answer_upload", asked.pk)))
        return Page(f"Delivery {delivery.pk}", blocks, buttons)

    @Action("Preview it again", offered=lambda user, each: _is_out_of_date(each), primary=True)
    def preview_again(self, user: User, delivery: Delivery, data: dict[str, Any]) -> Done:
        if delivery.status not in Delivery.WAITING and not _has_lapsed(delivery):
            raise Conflict("Only a delivery that is waiting, or whose request has lapsed, can be previewed again.")
        sources = [original(file) for file in delivery.files]
        sources = [with_answers(source, replace(source.hints.answers, as_before=False)) for source in sources]
        return Done("", preview_url(user, sources))

    @Action("Send it on", ConfirmForm, offered=lambda user, each: False)  # its form is on the delivery's own page
    def confirm(self, user: User, delivery: Delivery, data: dict[str, Any]) -> Done:
        if uploads.is_large(delivery):
            return Done("", _progress_of(uploads.confirm_later(user, delivery, data["reason"])))
        return after_confirming(intake.confirm(user, delivery, data["reason"]))

    @Action(
        "Ask to withdraw",
        ReasonForm,
        offered=lambda user, each: each.status == Delivery.Status.STORED,
        intro="It stays on record but is no longer used. Its runs are run again or voided, and calls are adjusted.",
    )
    def withdraw(self, user: User, delivery: Delivery, data: dict[str, Any]) -> Done:
        return awaiting_approval(withdrawal.request(user, delivery, data["reason"]))


@staff_page("feeds/delivery/upload/", "upload", Power.ACT)
def _upload(request: HttpRequest) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        as_of = AsOf(data["date"], data["time"] or CLOSE) if data["date"] else None
        typed = {name: list(filter(str.strip, data[name].split(";"))) for name in ("ignore", "only", "column")}
        answers = Answers.typed(**typed)
        hints = Hints(data["feed"] or None, as_of, data["fund"] or None, data["decimal"] or None, answers=answers)
        # Someone who picks a book's whole folder picks its results and its notes too.
        names = [name for name, _ in data["uploads"]]
        ignored = []
        if any(is_feed_file(name) for name in names):
            ignored = [name for name in names if name.lower() in _RESULT_FILES or name.lower().endswith(".md")]
        sources = [Source(name, content, hints) for name, content in data["uploads"] if name not in ignored]
        message = f"Ignored {listed(ignored)}, which is not a feed." if ignored else ""
        return Done(message, preview_url(user_of(request), sources))

    block = FormBlock("", bound(request, UploadForm), "Preview", cancel=list_url("feeds_delivery"))
    buttons = [Button("Feeds and templates", staff_url("feed_templates"))]
    page = Page("Upload", buttons=buttons, crumbs=[Link("Deliveries", block.cancel)])
    return form_page(request, page, block, perform)


@staff_page("feeds/delivery/<int:key>/files/<int:place>/", "original")
def _download_original(request: HttpRequest, key: int, place: int) -> HttpResponse:
    files = get_object_or_404(Delivery, pk=key).files
    if place >= len(files):
        raise Http404("That delivery has no such file.")
    return download(files[place]["name"], original(files[place]).content)


@staff_page("feeds/uploads/<int:key>/", "upload_progress")
def _upload_progress(request: HttpRequest, key: int) -> HttpResponse:
    upload = get_object_or_404(Upload, pk=key)
    files = upload.delivery.files if upload.delivery else upload.files
    names = listed((file["name"] for file in files), 3)
    page = Page(f"{upload}: {names}", crumbs=[Link("Deliveries", list_url("feeds_delivery"))])
    if upload.questions and user_of(request).can(Power.ACT):
        return redirect(staff_url("answer_upload", upload.pk))
    if upload.faults:
        page.blocks = refusal_blocks([Fault(**fault) for fault in upload.faults])
    elif not upload.finished_at:
        page.blocks = [Progress(Upload.STAGES[upload.stage], upload.stage, len(Upload.STAGES))]
        page.refresh = 1
    elif upload.delivery:
        return redirect(after_confirming(upload.delivery).url)
    else:
        page.blocks = [Note(["Nothing in it is new, so nothing was stored."])]
    return respond(request, page)
