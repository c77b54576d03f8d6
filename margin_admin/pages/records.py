"""The admin of one model: a list, a page for each record with its audit trail, and named actions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from django import forms
from django.contrib.admin.utils import unquote
from django.core.exceptions import ValidationError
from django.http import Http404, HttpRequest, HttpResponse
from django.urls import URLPattern, path
from django.views.decorators.http import require_safe

from margin_admin.governance import audit
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import PLAIN, Block, Button, Facts, Figure, FormBlock, Link, Page
from margin_admin.pages.forms import Done, bound, form_page, user_of
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.lists.bulk_actions import BulkAction, bulk_view
from margin_admin.pages.lists.columns import Listed
from margin_admin.pages.lists.list_admin import ListAdmin
from margin_admin.pages.lists.listing import Listing
from margin_admin.pages.output.response import respond
from margin_admin.pages.sections import SECTIONS
from margin_admin.pages.site import needs
from margin_admin.pages.trail import trail_table

Perform = Callable[[Any, User, Any, dict[str, Any]], Done | Page]


@dataclass(frozen=True)
class Action:
    """Marks a method of a `RecordAdmin` as an action on one record, and gives it a button and a form."""

    label: str
    form: type[forms.Form] = forms.Form
    powers: tuple[Power, ...] = (Power.ACT,)
    offered: Callable[[User, Any], Any] = lambda user, record: True  # only hides the button; the service decides
    initial: Callable[[Any], dict[str, Any]] = lambda record: {}
    intro: str = ""
    above: Callable[[Any], list[Block]] = lambda record: []  # what must be read before its form is filled in
    primary: bool = False
    inline: bool = False  # its form stands at the foot of the record's own page
    tone: str = PLAIN
    confirm: str = ""  # a question that is put first, for what cannot be undone. {} is the record

    def __call__(self, perform: Perform) -> Perform:
        perform.action = self  # type: ignore[attr-defined]
        return perform


class RecordAdmin(ListAdmin):
    powers: tuple[Power, ...] = (Power.VIEW,)
    audited = True

    def page(self, request: HttpRequest, record: Any) -> Page:
        """A record's own page. Its actions and audit trail are added afterwards."""
        return Page(str(record), [self.facts(record)])

    def facts(self, record: Any, *more: tuple[str, Any]) -> Facts:
        """The record's value in each of the list's columns but the first, and then `more`."""
        return Facts("Details", [*((c.label, _figure(c, record)) for c in self.columns[1:]), *more])

    def summary(self, record: Any) -> list[Block]:
        """What stands above an action's form."""
        return [self.facts(record)]

    def own_actions(self) -> dict[str, tuple[Action, Callable[..., Any]]]:
        """Each action on one record, with its method, by name. A subclass drops one by setting its name to None."""
        return self._marked("action", Action)

    def bulk_actions(self) -> dict[str, tuple[BulkAction, Callable[..., Any]]]:
        return self._marked("bulk_action", BulkAction)

    def _marked(self, mark: str, kind: type) -> dict[str, tuple[Any, Callable[..., Any]]]:
        members: dict[str, Any] = {}
        for base in reversed(type(self).__mro__):
            members |= vars(base)
        marked = {name: method for name, method in members.items() if isinstance(getattr(method, mark, 0), kind)}
        return {name: (getattr(method, mark), partial(method, self)) for name, method in marked.items()}

    def get_urls(self) -> list[URLPattern]:
        guarded = needs(*self.powers)
        urls = [
            path("", guarded(require_safe(self.list_view)), name=f"{self.name}_changelist"),
            path("<str:key>/change/", guarded(require_safe(self.record_view)), name=f"{self.name}_change"),
        ]
        for slug, (action, _) in self.own_actions().items():
            view = needs(*action.powers)(self.action_view)
            urls.append(path(f"<str:key>/{slug.replace('_', '-')}/", view, {"slug": slug}, f"{self.name}_{slug}"))
        for slug, (bulk_action, perform) in self.bulk_actions().items():
            view = needs(*bulk_action.powers)(partial(bulk_view, self, bulk_action, perform))
            urls.append(path(f"{slug.replace('_', '-')}/", view, name=f"{self.name}_{slug}"))
        return urls

    def found(self, request: HttpRequest, key: str) -> Any:
        """The record with that key, or a 404 if there is none that the user may see."""
        try:
            return self.records(user_of(request)).get(pk=unquote(key))
        except (self.model.DoesNotExist, ValueError, ValidationError):
            raise Http404(f"There is no such {self.opts.verbose_name}.") from None

    def list_view(self, request: HttpRequest) -> HttpResponse:
        bulk_buttons = [
            Button(action.label, staff_url(f"{self.name}_{slug}"), primary=action.primary)
            for slug, (action, _) in self.bulk_actions().items()
            if user_of(request).can(*action.powers)
        ]
        bulk_buttons.sort(key=lambda button: not button.primary)
        return Listing(self, request).respond(bulk_buttons)

    def record_view(self, request: HttpRequest, key: str) -> HttpResponse:
        record = self.found(request, key)
        user = user_of(request)
        page = self.page(request, record)
        for add_section in SECTIONS[self.model]:
            add_section(user, record, page)
        if "export" not in request.GET and self.audited:
            page.blocks.append(trail_table(audit.history(record), user))
        buttons = []
        for slug, (action, _) in self.own_actions().items():
            if not (user.can(*action.powers) and action.offered(user, record)):
                continue
            url = url_of(record, slug)
            if action.inline:
                form = action.form(initial=action.initial(record), auto_id=f"{slug}_%s")
                page.blocks.append(replace(_form_block(action, record, form), url=url, sticky=True))
            elif action.form.base_fields:
                buttons.append(Button(action.label, url, primary=action.primary, tone=action.tone))
            else:  # with no form to fill in, the button itself acts
                button = Button(action.label, url, post=True, primary=action.primary, tone=action.tone)
                buttons.append(replace(button, confirm=action.confirm.format(record)))
        page.blocks.sort(key=lambda block: block.sticky)
        page.buttons = buttons + page.buttons
        page.crumbs = [self.crumb, *page.crumbs]
        return respond(request, page)

    def action_view(self, request: HttpRequest, key: str, slug: str) -> HttpResponse:
        record = self.found(request, key)
        action, perform = self.own_actions()[slug]
        form = bound(request, action.form, initial=action.initial(record))
        page = Page(action.label, action.above(record), crumbs=[self.crumb, Link(str(record), url_of(record))])
        block = replace(_form_block(action, record, form), intro=action.intro, cancel=url_of(record))
        return form_page(request, page, block, partial(perform, user_of(request), record), self.summary(record))


def _form_block(action: Action, record: Any, form: forms.Form) -> FormBlock:
    return FormBlock("", form, action.label, tone=action.tone, confirm=action.confirm.format(record))


def _figure(column: Listed, record: Any) -> Any:
    value = column.of(record)
    return Figure(value, column.unit) if isinstance(value, int | float) else value
