"""The settings of a model's list, and what its admin may add around the rows."""

from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.admin import ModelAdmin

from margin_admin.governance.models import User
from margin_admin.pages.blocks import Block, Button, Col, Link, Table
from margin_admin.pages.links import list_url
from margin_admin.pages.lists.columns import Filter, Grouping, Lasting, Listed


class ListAdmin(ModelAdmin):
    title = ""
    columns: list[Listed] = []
    export_columns: list[Listed] = []  # too wide for the page
    filters: list[Filter] = []
    groupings: dict[str, Grouping] = {}  # by the name of the filter that shows one group
    dated_by: str | Lasting = ""  # the field that From and To filter on
    then_by: tuple[str, ...] = ("-pk",)  # the order of rows that tie in the column that sorts them
    empty = "There are none yet."
    refresh = 0  # seconds

    @property
    def name(self) -> str:
        return f"{self.opts.app_label}_{self.opts.model_name}"

    @property
    def crumb(self) -> Link:
        return Link(self.title or str(self.opts.verbose_name_plural).capitalize(), list_url(self.name))

    def records(self, user: User) -> QuerySet[Any]:
        """The records that the user may see."""
        return self.model._default_manager.all()

    def usual_order(self, request: HttpRequest) -> str:
        """The `order` of the column that sorts the list until the user picks one. Blank keeps that of `records`."""
        return ""

    def list_buttons(self, user: User) -> list[Button]:
        return []

    def above_list(self, user: User) -> list[Block]:
        return []

    def totals(self, records: QuerySet[Any]) -> list[Block]:
        """What stands between the filters and the rows that match them."""
        return []

    def bulk_summary(self, records: list[Any]) -> tuple[list[Block], list[Block]]:
        """What stands above a bulk action's form, and what below."""
        rows = [[column.of(record) for column in self.columns] for record in records]
        return [], [Table("", [Col(column.label, column.unit) for column in self.columns], rows, paged=True)]
