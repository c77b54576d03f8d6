"""An action on the ticked rows of a list. Its page shows them all, and acts on exactly those that it showed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import WARN, Button, FormBlock, Note, Page
from margin_admin.pages.forms import Done, bound, form_page, user_of
from margin_admin.pages.lists.list_admin import ListAdmin
from margin_admin.pages.lists.listing import Listing, ids_in
from margin_admin.pages.output.response import respond, with_query


@dataclass(frozen=True)
class BulkAction:
    """Marks a method of a `RecordAdmin` as an action on the ticked rows of its list."""

    label: str
    submit: str  # with {} for "3 calls"
    form: type[forms.Form] = forms.Form
    among: Callable[[QuerySet[Any]], QuerySet[Any]] = lambda records: records
    only: str = ""  # which records those are, in words
    intro: str = ""
    powers: tuple[Power, ...] = (Power.ACT,)
    primary: bool = False

    def __call__(self, perform: Callable[..., Done]) -> Callable[..., Done]:
        perform.bulk_action = self  # type: ignore[attr-defined]
        return perform


def bulk_view(admin: ListAdmin, action: BulkAction, perform: Callable[..., Done], request: HttpRequest) -> HttpResponse:
    """Shows the ticked records with the action's form, and on a POST acts on those that it showed."""
    user = user_of(request)
    back = admin.crumb.url + with_query(request, all=None, pick=None, page=None)
    if request.method == "POST":
        ticked = admin.records(user).filter(pk__in=ids_in(request.POST.get("shown", "").split()))
    else:
        ticked = Listing(admin, request).ticked()
    records = list(action.among(ticked))
    left_out = ticked.count() - len(records)
    page = Page(action.label, crumbs=[admin.crumb])
    if not records:
        problem = f"None of those can be included. {action.only}" if left_out else "Tick at least one row first."
        page.blocks = [Note([problem], WARN)]
        page.buttons = [Button("Back to the list", back)]
        return respond(request, page)

    def act(data: dict[str, Any]) -> Done:
        data.pop("shown")
        done = perform(user, records, data)
        if left_out:
            return Done(f"{done.message} {left_out:,} had changed meanwhile, and were left out.", done.url)
        return done

    noun = admin.opts.verbose_name if len(records) == 1 else admin.opts.verbose_name_plural
    page.title = action.submit.format(f"{len(records):,} {noun}")
    form = bound(request, action.form, initial={"shown": " ".join(str(record.pk) for record in records)})
    form.fields["shown"] = forms.CharField(widget=forms.HiddenInput)
    if left_out:
        page.blocks.append(Note([f"{left_out:,} left out. {action.only}"], WARN))
    above, below = admin.bulk_summary(records)
    page.blocks += above
    return form_page(request, page, FormBlock("", form, page.title, intro=action.intro, cancel=back), act, below)
