"""A page's blocks as a PDF. All text is escaped, since reportlab reads markup in a paragraph."""

import io
from functools import cache
from html import escape
from html.parser import HTMLParser
from importlib import resources
from typing import Any

from django.conf import settings
from reportlab import platypus
from reportlab.lib import colors, pagesizes
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics, ttfonts

from margin_admin.pages.blocks import Block, Chart, Facts, Indented, Note, Table, Text, words
from margin_admin.pages.output import markup
from margin_admin.pages.output.figures import aligned_rows
from margin_admin.pages.output.pdf_chart import waterfall_drawing
from margin_admin.units import Unit

_MARGIN = 48
_WIDTH = pagesizes.LETTER[0] - 2 * _MARGIN - 12
_BODY = ParagraphStyle("body", fontName="Regular", fontSize=10, leading=14, spaceAfter=6, bulletFontName="Regular")
_CELL = ParagraphStyle("cell", _BODY, fontSize=8, leading=10, spaceAfter=0)
_FIGURE = ParagraphStyle("figure", _CELL, alignment=2, splitLongWords=False)
_ITEM = ParagraphStyle("item", _BODY, leftIndent=18, bulletIndent=4, spaceAfter=2)
_HEADING = ParagraphStyle("heading", _BODY, fontName="Bold", fontSize=11, spaceBefore=12)
_TITLE = ParagraphStyle("title", _HEADING, fontSize=16, leading=21, spaceBefore=0)

_INK = colors.HexColor("#1b5fa8")
_LETTERHEAD = ParagraphStyle("letterhead", _TITLE, fontSize=13, textColor=_INK, spaceAfter=2)


@cache  # once a process, since it parses four font files
def _register_fonts() -> None:
    """Registers Roboto, since the built-in fonts stop at Latin-1."""
    for face in ("Regular", "Bold", "Italic", "BoldItalic"):
        file = resources.files("font_roboto") / "files" / f"Roboto-{face}.ttf"
        pdfmetrics.registerFont(ttfonts.TTFont(face, str(file)))
    pdfmetrics.registerFontFamily("Regular", "Regular", "Bold", "Italic", "BoldItalic")


def pdf_bytes(house: str, title: str, blocks: list[Block]) -> bytes:
    """The blocks as a PDF, under the clearing house's letterhead."""
    _register_fonts()

    def footer(canvas: Any, document: Any) -> None:
        canvas.setFont("Regular", 8)
        line = f"{house} · {settings.CONTACT} · times are in New York · page {document.page}"
        canvas.drawString(_MARGIN + 6, 28, line)

    story = [
        _paragraph(house, _LETTERHEAD),
        platypus.HRFlowable("100%", 1, color=_INK, spaceAfter=14),
        _paragraph(title, _TITLE),
        *(piece for block in blocks for piece in _pieces(block)),
    ]
    margins = {f"{side}Margin": _MARGIN for side in ("left", "right", "top", "bottom")}
    content = io.BytesIO()
    document = platypus.SimpleDocTemplate(content, pagesize=pagesizes.LETTER, title=title, author=house, **margins)
    document.build(story, onFirstPage=footer, onLaterPages=footer)
    return content.getvalue()


def _paragraph(text: str, style: ParagraphStyle) -> platypus.Paragraph:
    return platypus.Paragraph(escape(text).replace("\n", "<br/>"), style)


def _pieces(block: Block) -> list[Any]:
    title = getattr(block, "title", "")
    heading = [platypus.CondPageBreak(70), _paragraph(title, _HEADING)] if title else [platypus.Spacer(0, 10)]
    if block.new_page:
        heading.insert(0, platypus.PageBreak())
    if isinstance(block, Facts):
        rows = [[_paragraph(label, _CELL), _paragraph(words(value), _CELL)] for label, value in block.rows]
        return [*heading, _grid(rows, [0.25, 0.75], header=False)]
    if isinstance(block, Table):
        note = [_paragraph(block.note, _BODY)] if block.note else []
        return [*heading, *note, _table(block) if block.rows else _paragraph(block.empty, _BODY)]
    if isinstance(block, Chart) and block.kind == "waterfall":
        return [*heading, waterfall_drawing(block, _WIDTH)]
    if isinstance(block, Text) and block.markdown:
        prose = _Prose()
        prose.feed(markup.to_html(block.body))
        prose.end_paragraph()
        return heading + prose.paragraphs
    if isinstance(block, Text):
        return [*heading, _paragraph(block.body, _BODY)]
    if isinstance(block, Note) and block.lines:
        return [*heading, *(_paragraph(line, _BODY) for line in block.lines)]
    return []


def _table(table: Table) -> platypus.Table:
    cols = table.cols
    texts = [
        [_indent(cell) + words(cell, col.unit) for cell, col in zip(row, cols, strict=True)]
        for row in aligned_rows(table)
    ]
    styles = [_CELL if col.unit == Unit.TEXT else _FIGURE for col in cols]
    head = [platypus.Paragraph(f"<b>{escape(col.label)}</b>", style) for col, style in zip(cols, styles, strict=True)]
    rows = [[_paragraph(text, style) for text, style in zip(row, styles, strict=True)] for row in texts]
    return _grid([head, *rows], _shares([[col.label for col in cols], *texts]), header=True)


def _indent(cell: Any) -> str:
    return "\N{NO-BREAK SPACE}" * 4 * cell.depth if isinstance(cell, Indented) else ""


def _shares(texts: list[list[str]]) -> list[float]:
    """Each column's share of the width: room for its longest word, and the rest to those with more to say."""

    def width(text: str) -> float:
        return float(min(pdfmetrics.stringWidth(text, "Bold", _CELL.fontSize) + 8, _WIDTH / 2))

    columns = list(zip(*texts, strict=True))
    least = [max(width(word) for text in column for word in text.split() or [""]) for column in columns]
    most = [max(map(width, column)) for column in columns]
    wanted = sum(most) - sum(least)
    given = min(max(_WIDTH - sum(least), 0) / wanted, 1) if wanted else 0
    sizes = [low + (high - low) * given for low, high in zip(least, most, strict=True)]
    return [size / sum(sizes) for size in sizes]


def _grid(rows: list[list[Any]], shares: list[float], header: bool) -> platypus.Table:
    style = [
        ("LINEBELOW", (0, 0), (-1, -1), 0.25, colors.lightgrey),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("LEFTPADDING", (0, 0), (-1, -1), 0),
    ]
    widths = [share * _WIDTH for share in shares]
    return platypus.LongTable(rows, widths, style=style, repeatRows=int(header), splitInRow=1)


class _Prose(HTMLParser):
    """Sanitised HTML as paragraphs."""

    _INLINE = {"strong": "b", "em": "i"}

    def __init__(self) -> None:
        super().__init__()
        self.paragraphs: list[platypus.Paragraph] = []
        self.text, self.style, self.bullet, self.address = "", _BODY, "", ""
        self.counters: list[int | None] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in self._INLINE or tag == "br":
            self.text += f"<{self._INLINE.get(tag, 'br/')}>"
        elif tag == "a":
            self.address = dict(attrs).get("href") or ""
        elif tag != "code":
            self.end_paragraph()
        if tag in ("ul", "ol"):
            self.counters.append(0 if tag == "ol" else None)
        elif tag == "li":
            count = self.counters[-1]
            self.counters[-1] = None if count is None else count + 1
            self.style, self.bullet = _ITEM, "•" if count is None else f"{count + 1}."
        elif tag.startswith("h"):
            self.style = _HEADING

    def handle_endtag(self, tag: str) -> None:
        if tag in self._INLINE:
            self.text += f"</{self._INLINE[tag]}>"
        elif tag == "a":
            self.text += escape(f" ({self.address})") if self.address else ""
        elif tag != "code":
            self.end_paragraph()
        if tag in ("ul", "ol"):
            self.counters.pop()

    def handle_data(self, data: str) -> None:
        self.text += escape(data)

    def end_paragraph(self) -> None:
        if self.text.strip():
            self.paragraphs.append(platypus.Paragraph(self.text, self.style, bulletText=self.bullet or None))
            self.style, self.bullet = _BODY, ""
        self.text = ""
