import datetime as dt
import json
from decimal import Decimal
from typing import Any

from django import template
from django.utils.html import escape, format_html
from django.utils.safestring import SafeString, mark_safe

from margin_admin.clock import AsOf
from margin_admin.pages import markup
from margin_admin.pages.blocks import Badge, Col, Link, Table, bare, words
from margin_admin.units import Unit

register = template.Library()
register.filter("markdown", lambda text: mark_safe(markup.to_html(text)))
register.filter("as_json", json.dumps)
register.filter("is_wide", lambda field: field.widget_type in ("textarea", "several"))


@register.filter
def cell(value: Any, unit: Unit = Unit.TEXT) -> SafeString:
    if isinstance(value, Link):
        return format_html('<a href="{}">{}</a>', value.url, cell(value.value, unit))
    if isinstance(value, Badge):
        return format_html('<span class="ma-badge ma-{}">{}</span>', value.tone, value.value)
    if isinstance(value, list | tuple) and value:
        return mark_safe(
            " ".join(cell(each, unit) for each in value)
            if isinstance(value[-1], Badge)
            else ", ".join(cell(each, unit) for each in value)
        )
    return escape(words(value, unit))


@register.filter
def table_html(table: Table) -> SafeString:
    """In Python, since a template loop over a thousand cells is most of a page's time."""
    cols = table.cols
    head = "".join(_heading(col) for col in cols)
    body = "".join(_row(row, cols) for row in table.rows)
    foot = f"<tfoot>{_row(table.total, cols)}</tfoot>" if table.total else ""
    return mark_safe(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody>{foot}</table>")


def _heading(col: Col) -> str:
    label = format_html('<a href="{}">{}</a>', col.sort_url, col.label) if col.sort_url else escape(col.label)
    return f'<th scope="col" class="{"" if col.unit == Unit.TEXT else "ma-figure"}">{label}</th>'


def _row(row: Any, cols: list[Col]) -> str:
    cells = (
        f'<td class="{_style(value, col)}">{cell(value, col.unit)}</td>' for value, col in zip(row, cols, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"


def _style(value: Any, col: Col) -> str:
    plain = bare(value)
    if col.unit != Unit.TEXT or isinstance(plain, Decimal):
        return "ma-figure"
    return "ma-whole" if isinstance(plain, dt.date | AsOf) or len(str(plain)) < 24 else ""
