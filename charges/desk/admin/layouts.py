"""The list of what the desk remembers about columns, and the page of each layout."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest

from charges.calls.admin.forms import awaiting_approval
from charges.desk.layouts import remembering
from charges.desk.pages.answers import answers_table, in_words, layout_summary, status_badge
from charges.feeds.models import Delivery, KnownLayout
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import WARN, Block, Button, Note, Page
from margin_admin.pages.forms import Done, ReasonForm, user_of
from margin_admin.pages.links import staff_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin

Status = KnownLayout.Status


def _answers(known: KnownLayout) -> str:
    return "; ".join(f"{column}: {answer}" for column, answer in in_words(remembering.answers_of(known)))


@admin.register(KnownLayout)
class _LayoutAdmin(RecordAdmin):
    title = "Answers about columns"
    columns = [
        Listed("Layout", str, order="feed"),
        Listed("Status", status_badge, order="status"),
        Listed("Remembered", _answers),
        Listed("Asked by", lambda known: known.proposal and str(known.proposal.proposer)),
        Listed("Approved by", lambda known: known.approved_by and str(known.approved_by)),
        Listed("Approved", "approved_at", order="approved_at"),
    ]
    export_columns = [Listed("Headers", lambda known: ", ".join(known.headers))]
    filters = [Filter("status", choices=Status.choices)]
    search_fields = ["feed", "headers"]
    empty = "None yet. An upload asks about a column that we do not understand, and the approved answer is kept here."

    def records(self, user: User) -> QuerySet[KnownLayout]:
        return remembering.of_interest().select_related("proposal__proposer", "approved_by")

    def summary(self, known: KnownLayout) -> list[Block]:
        blocks = layout_summary(known)
        if layout := remembering.with_other_answers(known):
            blocks.append(answers_table("Its sender's answers, which are not remembered", layout.answers))
        return blocks

    def page(self, request: HttpRequest, known: KnownLayout) -> Page:
        page = Page(f"Layout {known.pk}", self.summary(known))
        example = remembering.in_its_example(known)
        if known.status == Status.AS_BEFORE and known.delivery and example and example.unasked:
            warning = "Its files are read as they were before the upgrade, and each is suspect, until it is answered."
            page.blocks.insert(0, Note([warning], WARN))
            if user_of(request).can(Power.ACT) and known.delivery.status == Delivery.Status.STORED:
                url = staff_url("answer_layout", known.delivery.pk, known.key)
                page.buttons.append(Button("Answer the question", url, primary=True))
        return page

    @Action(
        "Ask to remember",
        ReasonForm,
        offered=lambda user, known: remembering.with_other_answers(known),
        intro="Once another person approves, files with these headers need no answers of their own.",
        primary=True,
    )
    def remember(self, user: User, known: KnownLayout, data: dict[str, Any]) -> Done:
        return awaiting_approval(remembering.ask_to_remember_its_senders(user, known, data["reason"]))

    @Action(
        "Ask to forget",
        ReasonForm,
        offered=lambda user, known: remembering.answers_of(known),
        intro="Once another person approves, its next file is asked about. What is stored stays as it was read.",
    )
    def forget(self, user: User, known: KnownLayout, data: dict[str, Any]) -> Done:
        return awaiting_approval(remembering.ask_to_forget(user, known, data["reason"]))
