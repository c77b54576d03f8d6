"""The staff's pages for Important Notices: those published, and writing, editing or correcting one."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.mail import outbox
from margin_admin.pages.blocks import Button, FormBlock, Page
from margin_admin.pages.forms import DateField, Done, WideLine, bound, choice, form_page, text_area, user_of
from margin_admin.pages.links import list_url, record_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS
from parameters import notices
from parameters.models import Notice

_DRAFTED = "Drafted. Read it as members will, and then submit it."


class WordingForm(forms.Form):
    subject = forms.CharField(max_length=200, widget=WideLine)
    addressees = forms.CharField(
        label="To", max_length=200, required=False, help_text="Blank is all of the division's members."
    )
    body = text_area("Text", "Markdown: **bold**, lists and links. HTML stays as typed. Anyone can read this.", rows=10)


class CorrectionForm(WordingForm):
    effective = DateField(required=False)
    rationale = text_area("Rationale", "For the approver. It is never published.")
    field_order = ["subject", "addressees", "effective"]


class NoticeForm(CorrectionForm):
    division = choice("Division", DIVISIONS)
    category = choice("Category", Notice.Category.choices, initial=Notice.Category.GENERAL)
    field_order = ["division", "category", "subject", "addressees", "effective"]


def _draft(user: User, data: dict[str, Any]) -> Done:
    rationale = data.pop("rationale")
    stated = {name: value for name, value in data.items() if value != ""}
    return Done(_DRAFTED, url_of(notices.propose(user, notices.wording(**stated), rationale)))


@admin.register(Notice)
class NoticeAdmin(RecordAdmin):
    title = "Important Notices"
    columns = [
        Listed("Notice", "reference", order="reference"),
        Listed("Subject", "subject"),
        Listed("Category", Notice.get_category_display, order="category"),
        Listed("Published", "published_at", order="published_at"),
        Listed("Effective", "effective", order="effective"),
    ]
    filters = [Filter("division", choices=DIVISIONS), Filter("category", choices=Notice.Category.choices)]
    search_fields = ["reference", "subject", "body"]
    dated_by = "published_at"
    empty = "None has been published. Approving a change to a published parameter publishes one, or you can write one."

    def list_buttons(self, user: User) -> list[Button]:
        write = [Button("Write a notice", staff_url("new_notice"), primary=True)] if user.can(Power.ACT) else []
        return [*write, Button("The public page", reverse("public:notices"))]

    def page(self, request: HttpRequest, notice: Notice) -> Page:
        buttons = [
            Button("The public page", notice.get_absolute_url()),
            Button("PDF", reverse("public:notice_pdf", args=[notice.reference])),
            Button("Its approval", record_url("governance_proposal", notice.proposal_id)),
            Button("Its emails", list_url("jobs_email", about=outbox.about(notice))),
        ]
        return Page(str(notice), notices.blocks(notice), buttons)

    @Action(
        "Publish a correction",
        CorrectionForm,
        initial=lambda n: {"subject": f"Correction: {n.subject}"[:200], "effective": n.effective},
    )
    def correct(self, user: User, notice: Notice, data: dict[str, Any]) -> Done:
        correction = {"division": notice.division, "category": Notice.Category.CORRECTION, "corrects_id": notice.pk}
        return _draft(user, data | correction)


@staff_page("parameters/notice/add/", "new_notice", Power.ACT)
def new_notice(request: HttpRequest) -> HttpResponse:
    """The form that drafts a notice that goes with no change to a schedule."""
    block = FormBlock("", bound(request, NoticeForm), "Draft it", cancel=list_url("parameters_notice"))
    return form_page(request, Page("Write a notice"), block, lambda data: _draft(user_of(request), data))


@staff_page("parameters/notice/draft/<int:key>/", "edit_notice", Power.ACT)
def edit_notice(request: HttpRequest, key: int) -> HttpResponse:
    """The form that rewords the notice in a draft request."""
    proposal = get_object_or_404(Proposal, pk=key)
    if not (notice := proposal.payload.get("notice")):
        raise Http404("That request has no notice.")

    def perform(data: dict[str, Any]) -> Done:
        notices.reword(user_of(request), proposal, data)
        return Done(_DRAFTED)

    block = FormBlock("", bound(request, WordingForm, initial=notice), "Save", cancel=url_of(proposal))
    return form_page(request, Page("Edit the notice"), block, perform)
