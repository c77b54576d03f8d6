"""What a Parquet file comes to once it is read, from the headers of its pages. Polars does not tell.

The footer and the headers are in Thrift's compact form, whose fields go by the numbers in parquet.thrift.
"""

from collections.abc import Iterator
from typing import Any

from margin_admin.limits import sizes
from margin_admin.limits.allowance import BYTES, CELLS, Allowance

_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12
_INTEGERS = (4, 5, 6)
_ROWS, _ROW_GROUPS = 3, 4  # of the file
_CHUNKS, _GROUP_ROWS = 1, 3  # of a row group
_METADATA = 3  # of a chunk
_CHUNK_BYTES, _FIRST_PAGE, _DICTIONARY = 7, 9, 11  # of its metadata
_UNPACKED, _PACKED, _DATA, _WORDS, _DATA_V2 = 2, 3, 5, 7, 8  # of a page
_VALUES = 1  # of each of the last three
_ENCODING = {_DATA: 2, _WORDS: 2, _DATA_V2: 4}
_BY_PREFIX = 7  # DELTA_BYTE_ARRAY
_Struct = dict[int, Any]


def measure(content: bytes, file: str, allowance: Allowance) -> None:
    """Refuses a file that is past a limit. Raises ValueError for one that cannot be measured."""
    try:
        length = int.from_bytes(content[-8:-4], "little")
        footer = _Thrift(content, len(content) - 8 - length).struct()
        groups = footer.get(_ROW_GROUPS, [])
        rows = max(footer[_ROWS], sum(abs(group[_GROUP_ROWS]) for group in groups))
        chunks = [chunk[_METADATA] for group in groups for chunk in group[_CHUNKS]]
        if sum(abs(chunk[_CHUNK_BYTES]) for chunk in chunks) > len(content):
            raise ValueError("Its columns overlap.")
        allowance.expect_shape(file, rows, max((len(group[_CHUNKS]) for group in groups), default=0))
        _measure_pages((page for chunk in chunks for page in _pages(content, chunk)), file, allowance)
    except (IndexError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError("It is not Parquet.") from error


def _measure_pages(pages: Iterator[_Struct], file: str, allowance: Allowance) -> None:
    counts = dict.fromkeys(_ENCODING, 0)
    for page in pages:
        size = abs(page[_UNPACKED])
        allowance.take(file, BYTES, size)
        for kind in page.keys() & _ENCODING:
            values = abs(page[kind][_VALUES])
            counts[kind] += values
            allowance.expect(file, CELLS, counts[kind])
            if page[kind][_ENCODING[kind]] == _BY_PREFIX and not allowance.limits.trusts_prefixes:
                what = "bytes that its DELTA_BYTE_ARRAY encoding could unpack to"
                sizes.within(file, values * size, allowance.limits.bytes, what, "Save it as CSV.")
                allowance.take(file, BYTES, values * size)


def _pages(content: bytes, chunk: _Struct) -> Iterator[_Struct]:
    thrift = _Thrift(content, chunk.get(_DICTIONARY) or chunk[_FIRST_PAGE])
    end = thrift.place + chunk[_CHUNK_BYTES]
    while thrift.place < end:
        page = thrift.struct()
        yield page
        thrift.place += abs(page[_PACKED])


class _Thrift:
    """Reads whole numbers, lists and structures, and passes over anything else."""

    def __init__(self, content: bytes, place: int) -> None:
        if place < 0:
            raise ValueError("It points outside itself.")
        self.content = content
        self.place = place

    def struct(self) -> _Struct:
        fields = {}
        number = 0
        while head := self._byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self._signed()
            fields[number] = None if kind in (_TRUE, _FALSE) else self._value(kind)
        return fields

    def _value(self, kind: int) -> Any:
        if kind in _INTEGERS:
            return self._signed()
        if kind == _STRUCT:
            return self.struct()
        if kind in (_LIST, _SET):
            count, kind = divmod(self._byte(), 16)
            count = self._unsigned() if count == 15 else count
            return [self._value(kind) for _ in range(count)]
        if kind in (_TRUE, _FALSE, _BYTE):
            return self._byte()
        if kind not in (_BINARY, _DOUBLE):
            raise ValueError("Parquet has no such type.")
        length = self._unsigned() if kind == _BINARY else 8
        self.place += length
        if self.place > len(self.content):
            raise ValueError("It is cut off.")
        return None

    def _byte(self) -> int:
        self.place += 1
        return self.content[self.place - 1]

    def _unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise ValueError("A number has no end.")

    def _signed(self) -> int:
        number = self._unsigned()
        return (number >> 1) ^ -(number & 1)
