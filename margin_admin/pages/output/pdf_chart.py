"""A waterfall for a PDF, as bars across the page."""

from reportlab.graphics.shapes import Drawing, Rect, String
from reportlab.lib import colors

from margin_admin.pages.blocks import Chart
from margin_admin.units import Unit, show

_ROW, _LABELS, _AMOUNTS = 22, 125, 95
_TOTAL, _STEP = colors.HexColor("#2f77c4"), colors.HexColor("#2e9e6b")


def waterfall_drawing(chart: Chart, width: float) -> Drawing:
    """A waterfall chart as a drawing, with a bar for each total and each step."""
    (values,) = chart.series.values()
    spans = [sorted(value) if isinstance(value, tuple) else [0, value] for value in values]
    scale = (width - _LABELS - _AMOUNTS) / float(max(high for _, high in spans) or 1)
    drawing = Drawing(width, _ROW * len(spans))
    for place, (label, value, (low, high)) in enumerate(zip(chart.labels, values, spans, strict=True)):
        y = _ROW * (len(spans) - place - 1)
        colour = _STEP if isinstance(value, tuple) else _TOTAL
        left, length = _LABELS + float(low) * scale, max(float(high - low) * scale, 0.5)
        drawing.add(Rect(left, y + 3, length, _ROW - 6, fillColor=colour, strokeColor=None))
        drawing.add(String(0, y + 8, str(label), fontName="Regular", fontSize=8))
        amount = show(high - low, Unit.DOLLARS)
        drawing.add(String(width, y + 8, amount, fontName="Regular", fontSize=8, textAnchor="end"))
    return drawing
