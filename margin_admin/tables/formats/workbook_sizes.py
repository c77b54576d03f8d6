"""What a workbook comes to once it is read. Its reader allocates whatever the file asks for, so this goes first."""

import re
from collections.abc import Callable
from xml.parsers import expat

from margin_admin.limits import sizes
from margin_admin.limits.allowance import EMPTY_CELLS, TEXT, WORKBOOK_CELLS, Allowance
from margin_admin.tables.formats.merged_cells import column_number

WORKBOOK, LINKS, SHARED = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/sharedstrings.xml"
_DIGITS = "0123456789"
_Attributes = dict[str, str]


def measure(parts: dict[str, bytes], file: str, allowance: Allowance) -> None:
    """Refuses a workbook that is past a limit. Raises ValueError or ExpatError for one that cannot be measured."""
    sizes.within(file, _count_sheets(parts), allowance.limits.sheets, "sheets", "Remove those that are not needed.")
    shared = _SharedTexts(parts.get(SHARED, b"<sst/>"))
    text = 0
    for xml in parts.values():
        if b"sheetData" not in xml:
            continue
        sheet = _Extent(xml, shared.lengths)
        allowance.take(file, WORKBOOK_CELLS, sheet.rows * sheet.columns)
        allowance.take(file, EMPTY_CELLS, max(sheet.rows * sheet.columns - sheet.filled, 0))
        allowance.expect_shape(file, sheet.rows, sheet.columns)
        text += sheet.shared_text
        allowance.expect(file, TEXT, text)


def _parse(
    xml: bytes,
    start: Callable[[str, _Attributes], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    def refuse_doctype(*_: object) -> None:
        raise ValueError("No workbook has a DOCTYPE.")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text
    parser.Parse(xml, True)


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _elements(xml: bytes, name: str) -> list[_Attributes]:
    found = []

    def start(tag: str, attributes: _Attributes) -> None:
        if _local(tag) == name:
            found.append(attributes)

    _parse(xml, start)
    return found


def _count_sheets(parts: dict[str, bytes]) -> int:
    """Returns the number of sheets. Two may not share a name or a part, which would be measured once and read twice."""
    sheets = _elements(parts[WORKBOOK], "sheet")
    names = [sheet.get("name") for sheet in sheets]
    ids = [value for sheet in sheets for key, value in sheet.items() if _local(key) == "id"]
    linked = set(ids)
    targets = [link.get("Target", "") for link in _elements(parts[LINKS], "Relationship") if link.get("Id") in linked]
    paths = [re.sub("^/?(xl/)?", "", target.lower().replace("\\", "/")) for target in targets]
    if any(len(set(each)) < len(each) for each in (names, ids, paths)):
        raise ValueError("A sheet is listed twice.")
    return len(sheets)


class _SharedTexts:
    """The length of each text that cells refer to by its number. The reader copies it into every one of them."""

    def __init__(self, xml: bytes) -> None:
        self.lengths: list[int] = []
        self._is_open = False
        self._size = len(xml)
        _parse(xml, self._start, self._end, self._text)

    def _start(self, tag: str, attributes: _Attributes) -> None:
        if int(attributes.get("uniqueCount") or 0) > max(self._size, 2**20):  # the reader makes room for that many
            raise ValueError("It has fewer texts than it says.")
        if _local(tag) == "si":
            if self._is_open:
                raise ValueError("A text is inside another.")
            self._is_open = True
            self.lengths.append(0)

    def _end(self, tag: str) -> None:
        if _local(tag) == "si":
            self._is_open = False

    def _text(self, text: str) -> None:
        if self._is_open:
            self.lengths[-1] += len(text.encode())


class _Extent:
    """The rectangle that a sheet spans, from A1 to its last value. A row or a cell need not say where it is."""

    def __init__(self, xml: bytes, shared: list[int]) -> None:
        self.rows = self.columns = self.filled = self.shared_text = 0
        self._shared = shared
        self._longest = max(shared, default=0)
        self._row, self._column = 1, 0
        self._cell_row = 0  # 0 outside a cell
        self._has_value = self._is_shared = False
        self._depth = 0  # within the cell
        self._pieces: list[str] = []
        self._numbers: dict[str, int] = {}
        _parse(xml, self._start, self._end, self._text)

    def _start(self, tag: str, attributes: _Attributes) -> None:
        name = _local(tag)
        if self._cell_row:
            if name in ("c", "row"):
                raise ValueError("A cell is inside another.")
            self._has_value = True
            self._depth += 1
        elif name == "c":
            self._start_cell(attributes)
        elif name == "row" and "r" in attributes:
            self._row = max(int(attributes["r"]), 1)

    def _start_cell(self, attributes: _Attributes) -> None:
        self._cell_row = self._row
        self._column += 1
        if place := attributes.get("r"):
            letters = place.rstrip(_DIGITS)
            self._cell_row = int(place[len(letters) :])
            self._column = self._numbers.get(letters) or self._number_of(letters)
            if not self._cell_row:
                raise ValueError("There is no row 0.")
        self._has_value = False
        self._is_shared = attributes.get("t") == "s"
        self._pieces = []

    def _number_of(self, letters: str) -> int:
        if not re.fullmatch("[A-Za-z]{1,3}", letters):
            raise ValueError("There is no such column.")
        self._numbers[letters] = column_number(letters.upper().encode())
        return self._numbers[letters]

    def _text(self, text: str) -> None:
        if self._is_shared and self._depth:
            self._pieces.append(text)

    def _end(self, tag: str) -> None:
        if self._depth:
            self._depth -= 1
        elif self._cell_row:
            self._end_cell()
        elif _local(tag) == "row":
            self._row += 1
            self._column = 0

    def _length_of_shared(self) -> int:
        """Returns the length of the cell's text, or the longest if its number is not written plainly."""
        number = self._pieces[0] if len(self._pieces) == 1 else ""
        is_plain = number.isascii() and number.isdigit() and int(number) < len(self._shared)
        return self._shared[int(number)] if is_plain else self._longest

    def _end_cell(self) -> None:
        if self._has_value:
            self.filled += 1
            self.rows = max(self.rows, self._cell_row)
            self.columns = max(self.columns, self._column)
            if self._is_shared:
                self.shared_text += self._length_of_shared()
        self._cell_row = 0
        self._is_shared = False
