"""A disclosure as a page. It is read from the files themselves, so that the two cannot differ."""

import csv
import io
import re
from collections.abc import Callable, Mapping

from charges.stress.disclosure.layout import AGGREGATED, CONCENTRATION
from charges.stress.models import Disclosure
from margin_admin.pages.blocks import Block, Col, Link, Note, Table
from margin_admin.pages.links import staff_url
from margin_admin.storage import files
from margin_admin.units import Unit

_BETWEEN_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[0-9])(?=[A-Z])|_")
_TITLES = {
    AGGREGATED: "Resources, models and backtests",
    "DataFile_4_3": "The default fund, by asset",
    "DataFile_4_4a": "Stress losses and actual exposures",
    "DataFile_4_4b": "Stress losses above the resources",
    "DataFile_6_1": "Margin required",
    "DataFile_6_2": "Margin held, by asset",
    CONCENTRATION: "Concentration",
}
_ASSETS = {
    1: "Cash at the central bank",
    3: "Secured cash",
    4: "Unsecured cash",
    5: "Treasuries and TIPS",
    7: "Agencies and pools",
    15: "In all",
}
_LABELS = {
    "4.1.1": "Corporate contribution",
    "4.1.4": "Required of members",
    "4.1.5": "Posted, after haircuts",
    "4.1.8": "Committed for a first round",
    "4.1.9": "Committed after that",
    "4.4.1": "Standard",
    "4.4.2": "Days to close out",
    "4.4.3": "Cover 1 stress loss",
    "4.4.4": "Days Cover 1 exceeded the resources",
    "4.4.5": "Cover 1",
    "4.4.6": "Largest actual exposure to one family",
    "4.4.7": "Cover 2 stress loss",
    "4.4.8": "Days Cover 2 exceeded the resources",
    "4.4.9": "Cover 2",
    "4.4.10": "Largest actual exposure to two",
    "5.1.1": "Eligible collateral",
    "6.1.1": "Required",
    "6.3.1": "Margin rates",
    "6.4.1": "Type of model",
    "6.4.3": "Its name",
    "6.4.5": "Confidence",
    "6.4.7": "Look-back",
    "6.4.9": "Adjustments",
    "6.4.11": "Days to close out",
    "6.4.13": "Rates",
    "6.4.14": "Review",
    "6.5.1.1": "Backtest deficiencies",
    "6.5.1.2": "Measured",
    "6.5.1.3": "Time",
    "6.5.2": "Observations",
    "6.5.3": "Coverage",
    "6.5.4": "Largest deficiency",
    "6.5.5": "Mean deficiency",
    "6.8.1": "Largest day of calls",
    "18.3.1": "Posted by the largest five",
    "18.3.2": "Posted by the largest five",
    "18.3.3": "Posted by the largest ten",
    **{f"6.4.{number}": "Last changed" for number in range(2, 13, 2)},
    **{f"{part}.{number}": asset for part in ("4.3", "6.2") for number, asset in _ASSETS.items()},
}


def disclosure_blocks(contents: Mapping[str, bytes], notes: list[str], url: Callable[[str], str]) -> list[Block]:
    """A link to each file, the notes, and a table of each file's figures. `url` gives a file's address."""
    names = {file: next(name for name in contents if f"_{file}_" in name) for file in _TITLES}
    workbook = next(name for name in contents if name.endswith(".xlsx"))
    downloads = [["Everything, with the notes", Link(workbook, url(workbook))]]
    downloads += [[_TITLES[file], Link(name, url(name))] for file, name in names.items()]
    filled = [_filled(file, contents[name]) for file, name in names.items()]
    return [Table("Files", ["Contents", "File"], downloads), Note(notes, title="Notes"), *filled]


def stored_blocks(disclosure: Disclosure, url: Callable[[str], str]) -> list[Block]:
    """The blocks of a disclosure that has been put up for approval, read from its stored files."""
    contents = {name: files.get(digest) for name, digest in disclosure.files.items()}
    return disclosure_blocks(contents, disclosure.notes, url)


def staff_blocks(disclosure: Disclosure) -> list[Block]:
    """The blocks of a stored disclosure, with links that work before it is published."""
    return stored_blocks(disclosure, lambda name: staff_url("disclosure_file", disclosure.pk, name))


def _filled(file: str, content: bytes) -> Table:
    """One file as a table, with a column for each division and a row for each field that is not blank."""
    figures: dict[tuple[str, str], dict[str, list[str]]] = {}
    services = {}
    for row in csv.DictReader(io.StringIO(content.decode())):
        service = row["ReportLevelIdentifier"]
        services[service] = f"{service.rpartition('_')[2]}, {row['ReportDate']}"
        for field, value in row.items():
            if field[0].isdigit() and value:
                key = (field.replace("_", "."), row.get("Description", ""))
                figures.setdefault(key, {}).setdefault(service, []).append(_readable(value))
    rows = [
        [field, _label(field, description), *(_few(own.get(service, [])) for service in services)]
        for (field, description), own in figures.items()
    ]
    unit = Unit.TEXT if file == AGGREGATED else Unit.NUMBER
    columns: list[str | Col] = ["Field", "Description", *(Col(label, unit) for label in services.values())]
    return Table(_TITLES[file], columns, rows, "Every field is blank.")


def _label(field: str, description: str) -> str:
    """A field's name in words, with its description: HouseIM_PreHaircut becomes "house, pre haircut"."""
    spaced = _BETWEEN_WORDS.sub(" ", description.replace("IM_", ", "))
    return ": ".join(filter(None, [_LABELS.get(field), spaced.lower()]))


def _few(values: list[str]) -> str | None:
    return f"{len(values)} days: see the file" if len(values) > 1 else next(iter(values), None)


def _readable(value: str) -> str:
    whole, point, rest = value.partition(".")
    return f"${int(whole):,}.{rest}" if whole.isdigit() and point and rest.isdigit() else value
