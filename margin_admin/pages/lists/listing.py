"""One request for a staff list: the records that match, in order, in pages or in groups, and those that are ticked."""

from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from margin_admin.pages.blocks import Button, Col, FormBlock, Link, Page, Picking, Table
from margin_admin.pages.forms import choice, user_of
from margin_admin.pages.links import record_url
from margin_admin.pages.lists.columns import Grouping, Listed, filter_form, narrowed
from margin_admin.pages.lists.list_admin import ListAdmin
from margin_admin.pages.lists.paging import page_of
from margin_admin.pages.output.response import ROWS_A_PAGE, export, respond, with_query
from margin_admin.units import Unit


class Listing:
    def __init__(self, admin: ListAdmin, request: HttpRequest) -> None:
        self.admin = admin
        self.request = request
        self.user = user_of(request)
        self.order = request.GET.get("o") or admin.usual_order(request)
        if self.order.removeprefix("-") not in {column.order for column in admin.columns}:
            self.order = ""
        self.grouping = admin.groupings.get(request.GET.get("group", ""))
        self.form = self._form()

    def _form(self) -> forms.Form:
        form = filter_form(self.admin.filters, bool(self.admin.dated_by), self.request.GET)
        if self.admin.groupings:
            labels = {name: each.label for name, each in self.admin.groupings.items()}
            form.fields["group"] = choice("Group by", labels, False, "Nothing")
        if self.request.GET.get("o"):  # so that Apply keeps the order
            form.fields["o"] = forms.CharField(required=False, widget=forms.HiddenInput)
        return form

    def records(self) -> QuerySet[Any]:
        """The records that match the search and the filters, in order. None match if a filter is invalid."""
        admin = self.admin
        records = admin.records(self.user)
        if not self.form.is_valid():
            return records.none()
        records = narrowed(records, admin.filters, admin.dated_by, self.form.cleaned_data)
        records, _ = admin.get_search_results(self.request, records, self.form.cleaned_data["q"])
        return records.order_by(self.order, *admin.then_by) if self.order else records

    def ticked(self) -> QuerySet[Any]:
        """The matching records that are ticked: all of them, whole groups, or single rows."""
        records = self.records()
        if self.request.GET.get("all"):
            return records
        picked = self.request.GET.getlist("pick")
        if self.grouping:
            return records.filter(**{f"{self.grouping.field}__in": picked})
        return records.filter(pk__in=ids_in(picked))

    def respond(self, bulk_buttons: list[Button]) -> HttpResponse:
        """The list's page, or its export."""
        admin, request = self.admin, self.request
        records = self.records()
        if kind := request.GET.get("export"):
            return export(admin.crumb.value, [self._export_table(records).sheet()], kind)
        keys, table, pager = (
            self._page_of_groups(records, self.grouping) if self.grouping else self._page_of_rows(records)
        )
        table.empty = "Nothing matches. Clear the search or the filters." if self.form.has_changed() else admin.empty
        is_long = getattr(pager.paginator, "has_more", False)  # too long to add up, or to act on at once
        if bulk_buttons:
            query = [(name, request.GET[name]) for name in self.form.fields if request.GET.get(name)]
            matching = records.count() if self.grouping else pager.paginator.count
            table.picking = Picking(bulk_buttons, keys, 0 if is_long else matching, query)
        clear = request.path if self.form.has_changed() else ""
        blocks = [
            *admin.above_list(self.user),
            FormBlock("", self.form, "Apply", method="get", cancel=clear),
            *([] if is_long else admin.totals(records)),
            table,
        ]
        page = Page(admin.crumb.value, blocks, admin.list_buttons(self.user), refresh=admin.refresh, exportable=True)
        return respond(request, page, pager=pager, paged_table=table)

    def _export_table(self, records: QuerySet[Any]) -> Table:
        if self.grouping:
            return self.grouping.table(records, str)[1]
        columns = self.admin.columns + self.admin.export_columns
        rows = [[column.of(record) for column in columns] for record in records.iterator(2000)]
        return Table(self.admin.crumb.value, [Col(column.label, column.unit) for column in columns], rows)

    def _page_of_rows(self, records: QuerySet[Any]) -> tuple[list[Any], Table, Any]:
        pager = page_of(records, self.request.GET.get("page"))
        table = Table("", [self._heading(column) for column in self.admin.columns], [self._row(each) for each in pager])
        return [record.pk for record in pager], table, pager

    def _page_of_groups(self, records: QuerySet[Any], grouping: Grouping) -> tuple[list[Any], Table, Any]:
        name = self.request.GET["group"]
        others = with_query(self.request, **{name: None}, group=None, page=None).removeprefix("?")

        def address(key: str) -> str:
            return "?" + "&".join(filter(None, [others, urlencode({name: key})]))

        keys, table = grouping.table(records, address)
        pager = Paginator(list(zip(keys, table.rows, strict=True)), ROWS_A_PAGE).get_page(self.request.GET.get("page"))
        return [key for key, _ in pager], replace(table, rows=[row for _, row in pager]), pager

    def _heading(self, column: Listed) -> Col:
        if not column.order:
            return Col(column.label, column.unit)
        rising, falling = column.order, f"-{column.order}"
        first, second = (rising, falling) if column.unit == Unit.TEXT else (falling, rising)
        address = with_query(self.request, o=second if self.order == first else first, page=None)
        return Col(column.label, column.unit, address, {rising: "ascending", falling: "descending"}.get(self.order, ""))

    def _row(self, record: Any) -> list[Any]:
        first, *rest = (column.of(record) for column in self.admin.columns)
        return [first if isinstance(first, Link) else Link(first, record_url(self.admin.name, record.pk)), *rest]


def ids_in(texts: list[str]) -> list[int]:
    """Those of the texts that could be a record's id, as numbers."""
    return [int(text) for text in texts if text.isascii() and text.isdigit() and len(text) < 19]
