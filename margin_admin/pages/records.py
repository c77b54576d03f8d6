"""The admin of one model: a list, a page for each record with its audit trail, and named actions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from django import forms
from django.contrib.admin.utils import unquote
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.urls import URLPattern, path
from django.views.decorators.http import require_safe
from unfold.admin import ModelAdmin

from margin_admin.governance import audit
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Button, Col, Facts, Figure, FormBlock, Link, Page, Table
from margin_admin.pages.forms import Done, bound, form_page, user_of
from margin_admin.pages.links import list_url, record_url, url_of
from margin_admin.pages.lists import Filter, Listed, filter_form, narrowed
from margin_admin.pages.rendering import ROWS_A_PAGE, export, respond, with_query
from margin_admin.pages.site import needs
from margin_admin.pages.trail import trail_table

Perform = Callable[[Any, User, Any, dict[str, Any]], Done | Page]


@dataclass(frozen=True)
class Action:
    label: str
    form: type[forms.Form] = forms.Form
    powers: tuple[Power, ...] = (Power.ACT,)
    offered: Callable[[User, Any], Any] = lambda user, record: True  # only hides the button; the service decides
    initial: Callable[[Any], dict[str, Any]] = lambda record: {}
    intro: str = ""
    primary: bool = False
    inline: bool = False  # its form stands on the record's own page

    def __call__(self, perform: Perform) -> Perform:
        perform.action = self  # type: ignore[attr-defined]
        return perform


class RecordAdmin(ModelAdmin):
    powers: tuple[Power, ...] = (Power.VIEW,)
    title = ""
    columns: list[Listed] = []
    export_columns: list[Listed] = []  # too wide for the page
    filters: list[Filter] = []
    dated_by = ""
    empty = "There are none yet."
    refresh = 0
    audited = True

    def records(self, user: User) -> QuerySet[Any]:
        return self.model._default_manager.all()

    def list_buttons(self, user: User) -> list[Button]:
        return []

    def above_list(self, user: User) -> list[Block]:
        return []

    def page(self, request: HttpRequest, record: Any) -> Page:
        return Page(str(record), [self.facts(record)])

    def facts(self, record: Any, *more: tuple[str, Any]) -> Facts:
        return Facts("Details", [*((c.label, _figure(c, record)) for c in self.columns[1:]), *more])

    def summary(self, record: Any) -> list[Block]:
        """What stands above an action's form."""
        return [self.facts(record)]

    @property
    def name(self) -> str:
        return f"{self.opts.app_label}_{self.opts.model_name}"

    @property
    def crumb(self) -> Link:
        return Link(self.title or str(self.opts.verbose_name_plural).capitalize(), list_url(self.name))

    def own_actions(self) -> dict[str, tuple[Action, Callable[..., Any]]]:
        """Inherited ones too. A subclass drops one by setting its name to None."""
        members: dict[str, Any] = {}
        for base in reversed(type(self).__mro__):
            members |= vars(base)
        marked = {name: method for name, method in members.items() if isinstance(getattr(method, "action", 0), Action)}
        return {name: (method.action, partial(method, self)) for name, method in marked.items()}

    def get_urls(self) -> list[URLPattern]:
        guarded = needs(*self.powers)
        return [
            path("", guarded(require_safe(self.list_view)), name=f"{self.name}_changelist"),
            path("<str:key>/change/", guarded(require_safe(self.record_view)), name=f"{self.name}_change"),
            *(
                path(
                    f"<str:key>/{slug.replace('_', '-')}/",
                    needs(*action.powers)(self.action_view),
                    {"slug": slug},
                    f"{self.name}_{slug}",
                )
                for slug, (action, _) in self.own_actions().items()
            ),
        ]

    def found(self, request: HttpRequest, key: str) -> Any:
        try:
            return self.records(user_of(request)).get(pk=unquote(key))
        except (self.model.DoesNotExist, ValueError, ValidationError):
            raise Http404(f"There is no such {self.opts.verbose_name}.") from None

    def list_view(self, request: HttpRequest) -> HttpResponse:
        form, records = filter_form(self.filters, bool(self.dated_by), request.GET), self.records(user_of(request))
        if form.is_valid():
            records = narrowed(records, self.filters, self.dated_by, form.cleaned_data)
            records, _ = self.get_search_results(request, records, form.cleaned_data["q"])
        else:
            records = records.none()
        order = request.GET.get("o", "")
        if order.removeprefix("-") in {column.order for column in self.columns if column.order}:
            records = records.order_by(order, "-pk")
        cols = [
            Col(
                c.label,
                c.unit,
                c.order and with_query(request, o=f"-{c.order}" if order == c.order else c.order, page=None),
            )
            for c in self.columns
        ]
        if kind := request.GET.get("export"):
            rows = [[c.of(record) for c in self.columns + self.export_columns] for record in records.iterator(2000)]
            cols += [Col(column.label, column.unit) for column in self.export_columns]
            return export(self.crumb.value, [Table(self.crumb.value, cols, rows).sheet()], kind)
        pager = Paginator(records, ROWS_A_PAGE).get_page(request.GET.get("page"))
        empty = "Nothing matches. Clear the search or the filters." if form.has_changed() else self.empty
        table = Table("", cols, [self._row(record) for record in pager], empty)
        blocks = [
            *self.above_list(user_of(request)),
            FormBlock("", form, "Apply", method="get", cancel=request.path * form.has_changed()),
            table,
        ]
        page = Page(
            self.crumb.value, blocks, self.list_buttons(user_of(request)), refresh=self.refresh, exportable=True
        )
        return respond(request, page, pager=pager, paged_table=table)

    def _row(self, record: Any) -> list[Any]:
        first, *rest = (column.of(record) for column in self.columns)
        return [first if isinstance(first, Link) else Link(first, record_url(self.name, record.pk)), *rest]

    def record_view(self, request: HttpRequest, key: str) -> HttpResponse:
        record, user = self.found(request, key), user_of(request)
        page = self.page(request, record)
        buttons = []
        for slug, (action, _) in self.own_actions().items():
            if not (user.can(*action.powers) and action.offered(user, record)):
                continue
            if action.inline:
                form = action.form(initial=action.initial(record), auto_id=f"{slug}_%s")
                page.blocks.append(FormBlock(action.label, form, action.label, url_of(record, slug), half=True))
            else:
                buttons.append(Button(action.label, url_of(record, slug), not action.form.base_fields, action.primary))
        page.buttons, page.crumbs = buttons + page.buttons, [self.crumb, *page.crumbs]
        if "export" not in request.GET and self.audited:
            page.blocks.append(trail_table(audit.history(record), user))
        return respond(request, page)

    def action_view(self, request: HttpRequest, key: str, slug: str) -> HttpResponse:
        record, (action, perform) = self.found(request, key), self.own_actions()[slug]
        form = bound(request, action.form, initial=action.initial(record))
        page = Page(action.label, crumbs=[self.crumb, Link(str(record), url_of(record))])
        block = FormBlock("", form, action.label, intro=action.intro, cancel=url_of(record))
        return form_page(request, page, block, partial(perform, user_of(request), record), self.summary(record))


def _figure(column: Listed, record: Any) -> Any:
    value = column.of(record)
    return Figure(value, column.unit) if isinstance(value, int | float) else value
