"""The chart of docs/validation.md: for each market, margin over time above uncovered losses by year."""

from pathlib import Path

import polars as pl
from reportlab.graphics import renderSVG
from reportlab.graphics.charts.barcharts import VerticalBarChart
from reportlab.graphics.charts.lineplots import LinePlot
from reportlab.graphics.shapes import Drawing, Line, Rect, String
from reportlab.lib import colors

from benchmarks.validation.report import YEAR, Editions, covered, together

_COLOURS = {2026: colors.HexColor("#c2661a"), 2027: colors.HexColor("#1f5fa8")}
_WIDTH, _HEIGHT, _GAP = 260, 130, 50
_TEXT = {"fontName": "Helvetica", "fontSize": 10}


def draw(trials: dict[str, Editions], path: Path) -> None:
    drawing = Drawing(len(trials) * (_WIDTH + _GAP) + 10, 2 * (_HEIGHT + _GAP) + 30)
    drawing.add(Rect(0, 0, drawing.width, drawing.height, fillColor=colors.white, strokeColor=None))
    for place, (title, editions) in enumerate(trials.items()):
        editions = dict(sorted(editions.items()))  # as in the legend
        left = 45 + place * (_WIDTH + _GAP)
        _place(drawing, _margins(editions), left, _HEIGHT + _GAP + 25, f"{title}: mean margin, $ million")
        bars = _uncovered(editions)
        _place(drawing, bars, left, 25, f"{title}: losses not covered, % (the line is 1%)")
        target = 25 + _HEIGHT / bars.valueAxis.valueMax
        drawing.add(Line(left, target, left + _WIDTH, target, strokeDashArray=[3, 3], strokeWidth=0.7))
    for place, (edition, colour) in enumerate(_COLOURS.items()):
        left, top = 45 + 100 * place, drawing.height - 20
        drawing.add(Rect(left, top, 14, 8, fillColor=colour, strokeColor=None))
        drawing.add(String(left + 19, top, f"Edition {edition}", **_TEXT))
    renderSVG.drawToFile(drawing, str(path))


def _place(drawing: Drawing, chart: LinePlot | VerticalBarChart, left: int, bottom: int, title: str) -> None:
    chart.x, chart.y, chart.width, chart.height = left, bottom, _WIDTH, _HEIGHT
    drawing.add(chart)
    drawing.add(String(left, bottom + _HEIGHT + 10, title, **_TEXT))


def _margins(editions: Editions) -> LinePlot:
    plot = LinePlot()
    in_years = YEAR + pl.col("date").dt.ordinal_day() / 366
    weekly = [together(rows).gather_every(5) for rows in editions.values()]
    plot.data = [days.select(in_years, pl.col("model") / 1e8).rows() for days in weekly]
    for place, edition in enumerate(editions):
        plot.lines[place].strokeColor = _COLOURS[edition]
    plot.yValueAxis.valueMin = 0
    plot.xValueAxis.valueMin = int(plot.data[0][0][0])
    plot.xValueAxis.valueStep = 4
    plot.xValueAxis.labels.fontName = plot.yValueAxis.labels.fontName = "Helvetica"
    return plot


def _uncovered(editions: Editions) -> VerticalBarChart:
    bars = VerticalBarChart()
    by_year = [rows.group_by(YEAR).agg(covered()).sort("date") for rows in editions.values()]
    bars.data = [(100 - 100 * years["covered"]).to_list() for years in by_year]
    for place, edition in enumerate(editions):
        bars.bars[place].fillColor = _COLOURS[edition]
    bars.bars.strokeColor = None
    bars.valueAxis.valueMin = 0
    bars.valueAxis.valueMax = int(max(map(max, bars.data))) + 1
    bars.categoryAxis.categoryNames = ["" if year % 4 else str(year) for year in by_year[0]["date"]]
    bars.categoryAxis.labels.fontName = bars.valueAxis.labels.fontName = "Helvetica"
    return bars
