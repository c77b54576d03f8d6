"""The template's files and columns, in its 2018 edition. A field that is not filled stays blank."""

import codecs
import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from margin_admin.tables.write import Sheet, csv_bytes, workbook_bytes

AGGREGATED = "AggregatedDataFile"
CONCENTRATION = "DataFile_18_2_and_18_3"
_AGGREGATED_FIELDS = """
    4_1_1 4_1_2 4_1_3 4_1_4 4_1_5 4_1_6 4_1_7 4_1_8 4_1_9 4_1_10 4_2_1 4_4_1 4_4_2 4_4_4 4_4_8 5_1_1 5_2_1 5_3_1
    5_3_2 5_3_3 5_3_4 6_3_1 6_4_1 6_4_2 6_4_3 6_4_4 6_4_5 6_4_6 6_4_7 6_4_8 6_4_9 6_4_10 6_4_11 6_4_12 6_4_13
    6_4_14 6_4_15 6_5_1_1 6_5_1_2 6_5_1_3 6_5_2 6_5_3 6_5_4 6_5_5 6_6_1 6_7_1 6_8_1 7_1_1 7_1_10 7_1_11 7_2_1
    7_3_2 12_1_1 12_1_2 12_1_3 12_2_1 12_2_2 12_2_3 13_1_1 13_1_2 13_1_3_1 13_1_3_2 13_1_4 14_1_1 14_1_2 14_1_3
    14_1_4 15_1_1 15_1_2 15_2_1 15_2_2 15_2_3 15_2_4 15_2_5 15_2_6 15_2_7 15_3_1 15_3_2 16_1_1 16_1_2 16_2_1
    16_2_2 16_2_3 16_2_4 16_2_5 16_2_6 16_2_7 16_2_9 16_2_10 16_2_11 16_2_12 16_2_13 16_2_14 16_2_16 16_2_17
    16_2_18 16_2_19 16_2_20 16_3_1 16_3_2 17_1_1 17_2_1 17_4_1 18_1_1_1 18_1_1_2 18_1_1_3 18_1_2_1 18_1_2_2
    18_1_2_3 18_1_2_4 18_1_3_1 18_1_3_2 18_4_1 18_4_2 18_4_3 19_1_1 19_1_2 19_1_3_1 19_1_3_2 19_1_4_1 19_1_4_2
"""
FIELDS = {
    AGGREGATED: _AGGREGATED_FIELDS.split(),
    "DataFile_4_3": [f"4_3_{number}" for number in range(1, 16)],
    "DataFile_4_4a": ["4_4_3", "4_4_6", "4_4_7", "4_4_10"],
    "DataFile_4_4b": ["4_4_5", "4_4_9"],
    "DataFile_6_1": ["6_1_1"],
    "DataFile_6_2": [f"6_2_{number}" for number in range(1, 16)],
    CONCENTRATION: [f"18_{part}_{number}" for part in (2, 3) for number in (1, 2, 3)],
}


@dataclass(frozen=True)
class Line:
    """Some fields of one row of a file. Lines of the aggregated file make one row."""

    file: str
    values: Mapping[str, Any]
    description: str = ""


@dataclass
class Service:
    """One division's part of a disclosure: a clearing service, in the template's words."""

    name: str
    day: dt.date
    lines: list[Line] = field(default_factory=list)

    def rows(self, file: str) -> list[dict[str, Any]]:
        """The division's rows in that file, each by column name."""
        start = {
            "ReportDate": self.day,
            "ReportLevel": "DefaultFund",
            "ReportLevelIdentifier": self.name,
            "Currency": "USD",
        }
        own = [line for line in self.lines if line.file == file]
        if file == AGGREGATED:
            return [start | {name: value for line in own for name, value in line.values.items()}]
        return [{**start, "Description": line.description, **line.values} for line in own]


def percent(fraction: float | None) -> str | None:
    """A fraction as the template writes it, such as 99.00%."""
    return None if fraction is None else f"{fraction:.2%}"


def _sheets(services: list[Service]) -> list[Sheet]:
    found = []
    for file, fields in FIELDS.items():
        headers = ["ReportDate", "ReportLevel", "ReportLevelIdentifier"]
        if file != AGGREGATED:
            headers.append("Description")
        if file != CONCENTRATION:
            headers.append("Currency")
        headers += fields
        rows = [[row.get(name) for name in headers] for service in services for row in service.rows(file)]
        found.append(Sheet(file, headers, rows))
    return found


def contents(prefix: str, quarter: str, services: list[Service], notes: Iterable[str]) -> dict[str, bytes]:
    """The workbook and each CSV file, by name."""
    tables = _sheets(services)
    workbook = workbook_bytes([*tables, Sheet("Notes", ["Note"], [[note] for note in notes])])
    by_name = {f"{prefix}_Disclosure_{quarter}.xlsx": workbook}
    for table in tables:
        by_name[f"{prefix}_{table.title}_{quarter}.csv"] = csv_bytes(table).removeprefix(codecs.BOM_UTF8)
    return by_name
