"""Small files that unpack to a great deal."""

import gzip
import io
import zipfile

import polars as pl

from tests.charges.feeds.files import parquet

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_LINKED = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = 'xmlns="http://schemas.openxmlformats.org/package/2006/relationships"'


def zipped(parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", method) as writer:
        for name, content in parts.items():
            writer.writestr(name, content)
    return archive.getvalue()


def parts_of(*sheets, shared="", after="", targets=None, counted=""):
    """A workbook's parts, from the XML of each sheet's rows. `targets` numbers the part behind each listed sheet."""
    targets = list(enumerate(targets or range(len(sheets))))
    listed = "".join(f'<sheet name="S{n}" sheetId="{n + 1}" r:id="rId{n}"/>' for n, _ in targets)
    links = "".join(
        f'<Relationship Id="rId{n}" Type="{_LINKED}/worksheet" Target="worksheets/sheet{part}.xml"/>'
        for n, part in targets
    )
    root = f'<Relationship Id="rId1" Type="{_LINKED}/officeDocument" Target="xl/workbook.xml"/>'
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": f"<Relationships {_PACKAGE}>{root}</Relationships>",
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKED}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships {_PACKAGE}>{links}</Relationships>",
        "xl/sharedStrings.xml": f"<sst {_MAIN} {counted}>{shared}</sst>",
    }
    for number, rows in enumerate(sheets):
        parts[f"xl/worksheets/sheet{number}.xml"] = (
            f"<worksheet {_MAIN}><sheetData>{rows}</sheetData>{after}</worksheet>"
        )
    return parts


def book(*sheets, **options):
    return zipped(parts_of(*sheets, **options))


def reaching(place):
    return f'<row><c r="A1"><v>1</v></c></row><row><c r="{place}"><v>1</v></c></row>'


CELL = "<c><v>1</v></c>"
LONG_TEXT = f"<si><t>{'x' * 3_000_000}</t></si>"


def _in_utf_16():
    parts = parts_of(reaching("XFD1000000"))
    return zipped(parts | {"xl/worksheets/sheet0.xml": parts["xl/worksheets/sheet0.xml"].encode("utf-16")})


def _open_document():
    cell = '<table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>'
    table = (
        f'<table:table table:name="S"><table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{table}</table:table></office:document-content>",
        }
    )


def _merged_down():
    first = f'<row><c t="inlineStr"><is><t>{"x" * 9000}</t></is></c></row>'
    rows = "".join(f'<row><c r="B{row}"><v>1</v></c></row>' for row in range(2, 3000))
    return book(first + rows, after='<mergeCells><mergeCell ref="A1:A1048576"/></mergeCells>')


_DAMAGED = "not an xlsx workbook"
_SPANS = "cells in a workbook"

# Each with what its refusal says. A delivery refuses these too.
FOR_ANYONE = {
    "twelve sheets with a far cell": (lambda: book(*[reaching("AD1000000")] * 12), _SPANS),
    "one far cell": (lambda: book(reaching("AD1000000")), _SPANS),
    "sheets that are each within the limit": (lambda: book(*[reaching("T50000")] * 40), _SPANS),
    "a far row written with zeros": (lambda: book(reaching("XFD00000000000001000000")), _SPANS),
    "cells with no address": (lambda: book(f'<row>{CELL * 16000}</row><row r="1000000">{CELL}</row>'), _SPANS),
    "rows with no number": (lambda: book(f'<row>{CELL * 16000}</row><row r="999999"/><row>{CELL}</row>'), _SPANS),
    "rows hidden in cells": (lambda: book("<row>" + "<c><is><row/><t>x</t></is></c>" * 9 + "</row>"), _DAMAGED),
    "a sheet in UTF-16": (_in_utf_16, _DAMAGED),
    "many sheets": (lambda: book(*[reaching("B2")] * 501), "sheets"),
    "one part for every sheet": (lambda: book(reaching("T40000"), targets=[0] * 50), _DAMAGED),
    "one shared text in every cell": (
        lambda: book('<row><c t="s"><v>0</v></c></row>' * 5000, shared=LONG_TEXT),
        "bytes of text",
    ),
    "a shared text after an empty one": (
        lambda: book('<row><c t="s"><v>1</v></c></row>' * 5000, shared=f"<si/>{LONG_TEXT}<si><t>x</t></si>"),
        "bytes of text",
    ),
    "a shared text by no number": (
        lambda: book('<row><c t="s"><v>x</v></c></row>' * 5000, shared=LONG_TEXT),
        "bytes of text",
    ),
    "a shared text by a number in pieces": (
        lambda: book('<row><c t="s"><v>&#49;0</v></c></row>' * 5000, shared=LONG_TEXT + "<si><t>x</t></si>" * 10),
        "bytes of text",
    ),
    "a false count of texts": (lambda: book(reaching("B2"), counted='uniqueCount="99999999999"'), _DAMAGED),
    "tags that never end": (lambda: book('<row t="e"></f>' + "<c <mergeCell " * 200_000), _DAMAGED),
    "an OpenDocument sheet": (_open_document, _DAMAGED),
    "a workbook in bzip2": (lambda: zipped(parts_of(reaching("B2")), zipfile.ZIP_BZIP2), _DAMAGED),
    "a zip of zips": (lambda: zipped({f"{n}.zip": zipped({"a.csv": "a" * 10**6}) for n in range(9)}), _DAMAGED),
    "a zip of many files": (lambda: zipped({str(n): "" for n in range(10_001)}), "10,000 files in a zip"),
    "a gzip of a gzip": (lambda: gzip.compress(gzip.compress(b"a,b\n" * 10**6)), "not text"),
    "a very wide row": (lambda: b"security,quantity" + b",x" * 200_000 + b"\n", "columns"),
    "Parquet of empty rows": (lambda: parquet(pl.select(a=pl.repeat(None, 21_000_000, dtype=pl.Boolean))), "rows"),
}

# Within a delivery's limits, but not those of a what-if.
FOR_TRADES = {
    "a gzip of 19.9m trades": (
        lambda: gzip.compress(b"security,quantity\n") + gzip.compress(b"NOTE,1\n" * 100_000) * 199,
        "bytes unpacked",
    ),
    "too many trades": (lambda: b"security,quantity\n" + b"NOTE,1\n" * 100_000, "100,000 rows"),
    "Parquet with a page that inflates": (lambda: parquet(pl.DataFrame({"a": ["x" * 2**25]})), "bytes unpacked"),
    "Parquet with one text in every row": (lambda: parquet(pl.DataFrame({"a": ["x" * 9000] * 9000})), "bytes of text"),
    "a text merged down its column": (_merged_down, "bytes of text"),
}
