"""The public page of the published schedules, and its JSON and CSV."""

import re
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse, JsonResponse

from margin_admin.clock import today
from margin_admin.pages.blocks import BAD, BUSY, Block, Button, FormBlock, Link, Note, Page, Table
from margin_admin.pages.forms import DateField, choice
from margin_admin.pages.output.response import export, respond, with_query
from margin_admin.tables.write import Sheet
from members.terms import DIVISIONS
from parameters.blocks import value_blocks
from parameters.calendars.closures import hours
from parameters.public.published import Published, PublishedVersion, published_on
from parameters.schedules.display import entries


class _ChoiceForm(forms.Form):
    division = choice("Division", DIVISIONS, required=False, blank="All")
    date = DateField(label="In force on", required=False)


def schedules(request: HttpRequest) -> HttpResponse:
    """What is in force, announced and past on a date, as a page, JSON or a file."""
    form = _ChoiceForm(
        {"division": request.GET.get("division", "").upper(), "date": request.GET.get("date") or today()}
    )
    blocks: list[Block] = [FormBlock("", form, "Show", method="get")]
    if not form.is_valid():
        blocks.append(Note(["Choose a division and a date, such as 2026-03-02."], BAD))
        return respond(request, Page("Published schedules", blocks, status=400))
    day, chosen = form.cleaned_data["date"], form.cleaned_data["division"]
    found = [published_on(division, day) for division in ([chosen] if chosen else DIVISIONS)]
    if (kind := request.GET.get("format")) == "json":
        return JsonResponse({"divisions": [each.as_json() for each in found]})
    if kind:
        return export(f"schedules {day}", [_sheet(found)], kind)
    buttons = [Button(kind.upper(), with_query(request, format=kind)) for kind in ("csv", "json")]
    sections = {each.division: _blocks(each) for each in found}
    blocks += [_contents(sections), *(block for own in sections.values() for block in own)]
    return respond(request, Page(f"Published schedules on {day}", blocks, buttons))


def _contents(sections: dict[str, list[Block]]) -> Table:
    """The table of contents. It gives each table in `sections` an anchor."""
    rows = []
    for division, blocks in sections.items():
        links = []
        for place, table in enumerate(block for block in blocks if isinstance(block, Table)):
            table.anchor = f"{division.lower()}-{place + 1}"
            title = re.sub(r", since [\d-]+", "", table.title.removeprefix(f"{division} "))
            links.append(Link(title[0].upper() + title[1:], f"#{table.anchor}"))
        rows.append([division, links])
    return Table("Contents", ["Division", "Schedules"], rows)


def _notices(version: PublishedVersion) -> list[Link]:
    notices = filter(None, [version.notice, version.closing_notice])
    return [Link(notice.reference, notice.get_absolute_url()) for notice in notices]


def _blocks(found: Published) -> list[Block]:
    division = found.division
    blocks: list[Block] = [Note([], title=f"{division}: in force on {found.day}")]
    for version in found.in_force:
        since = f", since {version.effective}" if version.effective else ""
        blocks += _values(division, version, f"{version.values.title}{since}")
    if found.announced:
        blocks.append(Note([], BUSY, f"{division}: announced"))
    for version in found.announced:
        blocks += _values(division, version, f"{version.values.title}, from {version.effective}")
    days = [(each.day, each.name, hours(each)) for each in found.calendar]
    return [*blocks, _history(found), Table(f"{division} holidays and early closes", ["Day", "Name", "Hours"], days)]


def _history(found: Published) -> Table:
    dated = [version for version in found.history if version.effective]
    rows = []
    for version in sorted(dated, key=lambda version: str(version.effective), reverse=True):
        changes = "; ".join(f"{label}: {old} → {new}" for label, old, new in version.changes)
        rows.append((version.effective, version.values.title, changes, _notices(version)))
    columns = ["Effective", "Schedule", "Changes", "Notice"]
    return Table(f"{found.division} history", columns, rows, "Nothing has changed since the opening values.")


def _values(division: str, version: PublishedVersion, title: str) -> list[Block]:
    blocks = value_blocks(division, version.values, title, published_only=True)
    if (notices := _notices(version)) and isinstance(last := blocks[-1], Table):
        last.more = Link(f"Notice {notices[-1].value}", notices[-1].url)
    return blocks


def _sheet(found: list[Published]) -> Sheet:
    rows: list[list[Any]] = []
    for each in found:
        for state, versions in (("in force", each.in_force), ("announced", each.announced), ("past", each.past)):
            for version in versions:
                rows += [[each.division, state, *row] for row in _value_rows(version)]
        for day in each.calendar:
            rows.append([each.division, "in force", "calendar", day.day, None, day.name, hours(day), "text"])
    columns = ["division", "state", "schedule", "effective", "notice", "parameter", "value", "unit"]
    return Sheet("Schedules", columns, rows)


def _value_rows(version: PublishedVersion) -> list[list[Any]]:
    notice = version.notice and version.notice.reference
    return [
        [version.values.key, version.effective, notice, entry.keyed or entry.label, entry.value, entry.about.unit]
        for entry in entries(version.values, published_only=True)
        if not isinstance(entry.value, tuple)
    ]
