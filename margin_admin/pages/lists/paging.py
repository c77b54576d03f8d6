"""Pages of a list, without counting every row of a long history."""

from functools import cached_property
from typing import Any

from django.core.paginator import Page, Paginator
from django.db.models import QuerySet

from margin_admin.pages.output.response import ROWS_A_PAGE

_MOST_COUNTED = 10_000


class _Paginator(Paginator[Any]):
    def __init__(self, records: QuerySet[Any], number: int) -> None:
        super().__init__(records, ROWS_A_PAGE)
        self._records = records
        self._limit = max(_MOST_COUNTED, (number + 1) * ROWS_A_PAGE)

    @cached_property
    def _counted(self) -> int:
        return self._records.order_by().values("pk")[: self._limit + 1].count()

    @cached_property
    def count(self) -> int:
        return min(self._counted, self._limit)

    @property
    def has_more(self) -> bool:
        return self._counted > self._limit


def page_of(records: QuerySet[Any], asked: str | None) -> "Page[Any]":
    """The page of records whose number was asked for, or the first if that is no number."""
    number = int(asked) if asked and asked.isascii() and asked.isdigit() and len(asked) < 10 else 1
    return _Paginator(records, number).get_page(number)
