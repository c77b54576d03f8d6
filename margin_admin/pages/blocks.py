"""A page is a list of blocks. The same blocks become HTML, CSV, a workbook or a PDF."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar

from margin_admin.clock import now
from margin_admin.tables.write import Sheet
from margin_admin.units import Unit, show

GOOD, WARN, BAD, BUSY, PLAIN = "good", "warn", "bad", "busy", "plain"


@dataclass(frozen=True)
class Link:
    value: Any
    url: str


@dataclass(frozen=True)
class Badge:
    value: str
    tone: str = PLAIN


@dataclass(frozen=True)
class Figure:
    value: Any
    unit: Unit = Unit.DOLLARS


@dataclass
class Named:
    """A member's code. A page adds the name, and an export has the code alone."""

    value: str
    name: str = ""


@dataclass(frozen=True)
class Indented:
    """A cell that is set in, as a part of the row above it."""

    value: Any
    depth: int


@dataclass(frozen=True)
class Option:
    """A radio button or a tick box in a table, so that each choice stands beside its figures."""

    value: str  # its label
    form: str  # the `name` of the FormBlock that sends it
    field: str
    sends: str
    is_chosen: bool = False
    kind: str = "radio"  # or checkbox


@dataclass(frozen=True)
class Col:
    label: str
    unit: Unit = Unit.TEXT
    sort_url: str = ""
    sorted: str = ""  # ascending or descending, if the rows are in its order


@dataclass(frozen=True)
class Button:
    label: str
    url: str
    post: bool = False
    primary: bool = False
    tone: str = PLAIN
    confirm: str = ""  # a question that is put first, for what cannot be undone


@dataclass(frozen=True)
class Picking:
    """What can be done to the ticked rows of a list."""

    buttons: Sequence[Button]
    keys: Sequence[Any]  # one for each row
    matching: int  # on every page; 0 if there are too many to tick at once
    query: Sequence[tuple[str, str]]  # the list's search and filters


@dataclass(kw_only=True)
class Block:
    template: ClassVar[str]
    half: bool = False  # shares its row with another
    anchor: str = ""
    sticky: bool = False  # stays at the foot of the window
    new_page: bool = False  # in print


@dataclass
class Table(Block):
    template = "table"
    title: str
    columns: Sequence[str | Col]
    rows: Sequence[Sequence[Any]]
    empty: str = "None."
    note: str = ""
    total: Sequence[Any] | None = None
    more: Link | None = None
    paged: bool = False  # searched and cut into pages by the request; at most one a page
    picking: Picking | None = None

    @property
    def cols(self) -> list[Col]:
        return [Col(column) if isinstance(column, str) else column for column in self.columns]

    def sheet(self) -> Sheet:
        rows = ([bare(cell) for cell in row] for row in self.rows)
        return Sheet(self.title, [col.label for col in self.cols], rows, [col.unit for col in self.cols])


@dataclass
class Facts(Block):
    template = "facts"
    title: str
    rows: Sequence[tuple[str, Any]]

    def sheet(self) -> Sheet:
        return Sheet(self.title, ["Item", "Value"], ([label, bare(value)] for label, value in self.rows))


@dataclass
class Tiles(Facts):
    template = "tiles"


@dataclass
class Note(Block):
    template = "note"
    lines: Sequence[str]
    tone: str = PLAIN
    title: str = ""


@dataclass
class Text(Block):
    template = "text"
    title: str
    body: str
    markdown: bool = False


@dataclass
class Formula(Block):
    template = "formula"
    title: str
    lines: Sequence[str]
    method: str = ""

    def sheet(self) -> Sheet:
        return Sheet("Formula", [self.title], ([line] for line in (*self.lines, self.method)))


@dataclass
class Progress(Block):
    template = "progress"
    title: str
    done: int
    total: int


@dataclass
class Chart(Block):
    template = "chart"
    title: str
    kind: str  # line, times (a line over times of day), bars, stacked or waterfall (totals, or pairs of from and to)
    labels: Sequence[Any]
    series: Mapping[str, Sequence[Any]]
    x_label: str
    y_label: str = "US dollars"
    empty: str = "Nothing to show yet."
    mark: tuple[str, float] | None = None  # an upright line: its label, and its place among the labels
    level: tuple[str, float] | None = None  # a dashed line across: its label and its value

    @property
    def data(self) -> dict[str, Any]:
        """The chart as charts.js reads it."""

        def number(value: Any) -> Any:
            if isinstance(value, tuple):
                return [number(each) for each in value]
            return None if value is None else float(value)

        series: list[dict[str, Any]] = [
            {"label": label, "data": [number(value) for value in values]} for label, values in self.series.items()
        ]
        if self.level:
            series.append({"label": self.level[0], "data": [self.level[1]] * len(self.labels), "isLevel": True})
        return {
            "kind": self.kind,
            "labels": list(map(str, self.labels)),
            "series": series,
            "x": self.x_label,
            "y": self.y_label,
            "mark": self.mark,
        }


@dataclass
class FormBlock(Block):
    template = "form"
    title: str
    form: Any
    submit: str
    url: str = ""
    method: str = "post"
    intro: str = ""
    cancel: str = ""
    tables: Sequence[Any] = ()  # formsets, as tables of editable rows
    other_submits: Sequence[tuple[str, str]] = ()  # name and label
    other_actions: Sequence[Button] = ()  # these send the same form elsewhere
    tone: str = PLAIN
    confirm: str = ""
    name: str = ""  # for the `Option`s that it sends


@dataclass
class Page:
    title: str
    blocks: list[Block] = field(default_factory=list)
    buttons: list[Button] = field(default_factory=list)
    crumbs: list[Link] = field(default_factory=list)
    refresh: int = 0  # seconds
    exportable: bool = False
    status: int = 200


_WRAPPED = Link | Badge | Figure | Indented | Option


def money(label: str) -> Col:
    """A column of dollars."""
    return Col(label, Unit.DOLLARS)


def number(label: str) -> Col:
    """A column of plain numbers."""
    return Col(label, Unit.NUMBER)


def percent(label: str) -> Col:
    """A column of fractions, shown as percentages."""
    return Col(label, Unit.FRACTION)


def bare(cell: Any) -> Any:
    """A cell's value with no link, badge or unit, as an export has it."""
    while isinstance(cell, _WRAPPED | Named):
        cell = cell.value
    return ", ".join(words(each) for each in cell) if isinstance(cell, list | tuple) else cell


def words(cell: Any, unit: Unit = Unit.TEXT) -> str:
    """A cell as the text that a reader sees."""
    while isinstance(cell, _WRAPPED):
        unit = getattr(cell, "unit", unit)
        cell = cell.value
    if isinstance(cell, Named):
        return f"{cell.name} ({cell.value})" if cell.name else cell.value
    if isinstance(cell, list | tuple):
        return ", ".join(words(each, unit) for each in cell) or "—"
    if isinstance(cell, dt.datetime | dt.time):  # a page says once that its times are New York's
        return show(cell, unit).removesuffix(" New York")
    return show(cell, Unit.DOLLARS if isinstance(cell, Decimal) else unit)


def span_words(minutes: int) -> str:
    """A length of time in its two largest units, such as "2 h 5 min"."""
    hours, days = minutes // 60, minutes // 1440
    if days:
        return f"{days} d {hours % 24} h"
    if hours:
        return f"{hours} h {minutes % 60} min"
    return f"{minutes} min"


def time_left(deadline: dt.datetime | None) -> Badge | None:
    """A badge that says how long is left until a deadline, or how late it is."""
    if deadline is None:
        return None
    seconds = (deadline - now()).total_seconds()
    minutes = int(abs(seconds) // 60)
    span = span_words(minutes)
    if seconds < 0:
        return Badge(f"{span} late", BAD)
    return Badge(f"{span} left", WARN if minutes < 20 else PLAIN)
