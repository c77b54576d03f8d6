"""The page that loads the demo's book onto an empty desk of one's own."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.desk.deliveries import intake
from charges.desk.pages.checklist import SAMPLE_WARNING
from charges.feeds.store.book import current_book
from charges.runs import queueing
from margin_admin.clock import AsOf, now, today
from margin_admin.errors import Conflict
from margin_admin.governance.audit import locked
from margin_admin.governance.database.retry import Overtaken
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Page
from margin_admin.pages.forms import Done, bound, form_page, user_of
from margin_admin.pages.links import list_url, staff_url
from margin_admin.pages.site import staff_page
from members.models import Member
from members.terms import DIVISIONS


def _refuse_a_desk_in_use() -> None:
    if Member.objects.exists():
        raise Conflict("This desk already has members, and made-up ones must not be mixed with them.")


def _load(by: User) -> int:
    from charges.demo.data.book import demo_book

    _refuse_a_desk_in_use()
    submission = intake.Submission.prepare(by, demo_book(AsOf.of(now())), "The sample book.")
    with locked():
        _refuse_a_desk_in_use()
        if submission.is_overtaken():
            raise Overtaken
        submission.write()
    return len(queueing.queue_outstanding(by, current_book(), DIVISIONS, AsOf(today())))


@staff_page("feeds/sample/", "sample_book", Power.ACT)
def _sample_book(request: HttpRequest) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        runs = _load(user_of(request))
        return Done(f"The sample book is in, and its {runs:,} runs have started.", list_url("runs_run"))

    form = bound(request, forms.Form)
    block = FormBlock("", form, "Load the sample book", intro=SAMPLE_WARNING, cancel=staff_url("index"))
    return form_page(request, Page("The sample book"), block, perform)
