"""The template filters that turn a block's cells and tables into HTML."""

import datetime as dt
import json
import re
from decimal import Decimal
from typing import Any

from django import template
from django.utils.html import escape, format_html
from django.utils.safestring import SafeString, mark_safe

from margin_admin.clock import AsOf
from margin_admin.pages.blocks import Badge, Col, Indented, Link, Named, Option, Table, bare, words
from margin_admin.pages.output import markup
from margin_admin.pages.output.figures import aligned_rows, short
from margin_admin.units import Unit

_HYPHENATED = re.compile(r"\b[A-Z0-9]{1,12}(?:-[A-Z0-9]{1,12}){1,2}\b")
register = template.Library()
register.filter("markdown", lambda text: mark_safe(markup.to_html(text)))
register.filter("as_json", json.dumps)
register.filter("is_wide", lambda field: field.widget_type in ("textarea", "wideline", "several"))


@register.filter
def cell(value: Any, unit: Unit = Unit.TEXT) -> SafeString:
    """A cell as HTML, with its link, badge or indent."""
    if isinstance(value, Link):
        return format_html('<a href="{}">{}</a>', value.url, cell(value.value, unit))
    if isinstance(value, Badge):
        return format_html('<span class="ma-badge ma-{}">{}</span>', value.tone, value.value)
    if isinstance(value, Named) and value.name:
        return format_html("{} <small>{}</small>", value.name, value.value)
    if isinstance(value, Indented):
        return format_html('<span class="ma-part" style="--depth: {}">{}</span>', value.depth, cell(value.value, unit))
    if isinstance(value, Option):
        return _option(value)
    if isinstance(value, list | tuple) and value:
        between = " " if any(isinstance(each, Badge | Option) for each in value) else ", "
        return mark_safe(between.join(cell(each, unit) for each in value))
    # A code or a date is never broken at its hyphens.
    html = _HYPHENATED.sub(r'<span class="ma-code">\g<0></span>', escape(words(value, unit)))
    return mark_safe(html.replace("\n", "\n<br>"))


def _option(option: Option) -> SafeString:
    html = '<label class="ma-option"><input type="{}" form="{}" name="{}" value="{}"{}>{}</label>'
    checked = " checked" if option.is_chosen else ""
    return format_html(html, option.kind, option.form, option.field, option.sends, checked, option.value)


@register.filter
def tile(value: Any) -> SafeString:
    """A tile's value as HTML. An amount is shortened, but a `Figure` is left whole, for a sum that has to be paid."""
    if isinstance(value, Decimal):
        return format_html('<span title="{}">{}</span>', words(value), short(value))
    if isinstance(value, Link):
        return format_html('<a href="{}">{}</a>', value.url, tile(value.value))
    if isinstance(value, list):
        return mark_safe(" ".join(map(tile, value)))
    return cell(value)


@register.filter
def table_html(table: Table) -> SafeString:
    """A table as HTML. It is made in Python, since a template loop over a thousand cells is most of a page's time."""
    cols = table.cols
    head = "".join(_heading(col) for col in cols)
    rows = [_cells(row, cols) for row in aligned_rows(table)]
    total = rows.pop() if table.total else ""
    if table.picking:
        head = f'<td class="ma-pick"></td>{head}'
        rows = [_box(key, row) + cells for key, row, cells in zip(table.picking.keys, table.rows, rows, strict=True)]
        total = total and f"<td></td>{total}"
    body = "".join(f"<tr>{cells}</tr>" for cells in rows)
    foot = f"<tfoot><tr>{total}</tr></tfoot>" if total else ""
    return mark_safe(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody>{foot}</table>")


def _box(key: Any, row: Any) -> str:
    box = '<input type="checkbox" form="ma-picked" name="pick" value="{}" aria-label="Select {}">'
    return f'<td class="ma-pick">{format_html(box, key, words(row[0]))}</td>'


def _heading(col: Col) -> str:
    label = format_html('<a href="{}">{}</a>', col.sort_url, col.label) if col.sort_url else escape(col.label)
    order = f' aria-sort="{col.sorted}"' if col.sorted else ""
    return f'<th scope="col" class="{"" if col.unit == Unit.TEXT else "ma-figure"}"{order}>{label}</th>'


def _cells(row: Any, cols: list[Col]) -> str:
    pairs = zip(row, cols, strict=True)
    return "".join(f'<td class="{_style(value, col)}">{cell(value, col.unit)}</td>' for value, col in pairs)


def _style(value: Any, col: Col) -> str:
    plain = bare(value)
    if col.unit != Unit.TEXT or isinstance(plain, Decimal):
        return "ma-figure"
    return "ma-whole" if isinstance(plain, dt.date | AsOf) or len(words(value)) < 26 else ""
