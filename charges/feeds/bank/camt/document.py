"""A camt document as a stream of elements, and the values in them. Nothing outside the file is ever read."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from lxml import etree

from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal
from margin_admin.tables.cells.dates import read_moment

Element = Any
DOLLARS = "USD"
_CHUNK = 2**16
_MOST_FAULTS = 200
_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?(\s*)(<\?xml\s[^>]*>)?")
_AMOUNT = re.compile(r"\+?0*(\d{1,13}(\.\d{0,2}0*)?|\.\d{1,2}0*)", re.ASCII)
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:Z|[+-]\d\d:\d\d)?|(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)?)", re.ASCII)
_SIGNS = {"CRDT": 1, "DBIT": -1}
_FLAGS = {"true": True, "1": True, "false": False, "0": False, "": False}


def elements(content: bytes, file: str, names: tuple[str, ...]) -> Iterator[Element]:
    """Yields each element of those names once it has ended, whatever its namespace, and then empties it."""
    encoding = None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
        encoding = "utf-8"
    content = content.rstrip(b"\0\x1a")
    parser = etree.XMLPullParser(
        tag=[f"{{*}}{name}" for name in names],
        encoding=encoding,
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
        remove_comments=True,
        remove_pis=True,
    )
    start = _DECLARATION.match(content)
    assert start
    # Within a root of ours no DOCTYPE can be declared, and a header may stand beside the document.
    opening = (start[2] or b"") + b"<file>" + start[1]
    try:
        parser.feed(opening)
        for place in range(start.end(), len(content), _CHUNK):
            parser.feed(content[place : place + _CHUNK])
            if error := next(iter(parser.feed_error_log.filter_from_fatals()), None):  # lxml lets an entity pass
                raise _not_xml(content, file, error.message, error.line)
            for _, element in parser.read_events():
                yield element
                element.clear()
    except etree.XMLSyntaxError as error:
        raise _not_xml(content, file, error.msg, error.lineno) from None
    try:
        parser.feed(b"</file>")
        parser.close()
    except etree.XMLSyntaxError:
        raise _not_xml(content, file, "It is cut off", content.count(b"\n") + 1) from None
    for _, element in parser.read_events():
        yield element


def _not_xml(content: bytes, file: str, why: str, line: int | None) -> Refusal:
    problem = f"It is not sound XML. {re.sub(r', line .*', '', why).strip().rstrip('.')[:200]}."
    if (place := content.find(b"<!DOCTYPE")) >= 0:
        problem = "It has a DOCTYPE, which no bank's file has."
        line = content.count(b"\n", 0, place) + 1
    return Refusal(fault_at(file, line or 1, problem, "Send it as it came from the bank."))


def fault_at(file: str, line: int, problem: str, remedy: str = "") -> Fault:
    """Returns a fault on a line of a document, which has no rows."""
    return Fault(problem, file, column=f"line {line}", remedy=remedy)


def name_of(element: Element | None) -> str:
    """Returns an element's name without its namespace."""
    return "" if element is None else str(element.tag).rpartition("}")[2]


def all_at(element: Element, path: str) -> list[Element]:
    """Returns the elements at a path such as Refs/UETR, whatever their namespace."""
    found = [element]
    for name in path.split("/"):
        found = [child for parent in found for child in parent.iterchildren(f"{{*}}{name}")]
    return found


def first_at(element: Element, *paths: str) -> Element | None:
    """Returns the first element at any of the paths."""
    for path in paths:
        if found := all_at(element, path):
            return found[0]
    return None


def text_at(element: Element, *paths: str) -> str:
    """Returns the first text at any of the paths, or ""."""
    for path in paths:
        for found in all_at(element, path):
            if text := (found.text or "").strip():
                return text
    return ""


@dataclass
class Values:
    """Reads the typed values of one document, and gathers their faults. One that has a fault is read as nothing."""

    file: str
    faults: list[Fault] = field(default_factory=list)
    currencies: dict[str, int] = field(default_factory=dict)  # each foreign one, and the line of its first use
    has_dollars: bool = False

    def refuse(self, element: Element, problem: str, remedy: str = "") -> None:
        if len(self.faults) < _MOST_FAULTS:
            self.faults.append(fault_at(self.file, element.sourceline, problem, remedy))

    def all_faults(self) -> list[Fault]:
        """Returns the faults. Other currencies are among them only if the document has nothing in dollars."""
        if self.has_dollars:
            return self.faults
        remedy = "Send only the accounts that are in dollars."
        foreign = []
        for currency, line in list(self.currencies.items())[:_MOST_FAULTS]:
            foreign.append(fault_at(self.file, line, f"It is in {currency}, and only USD counts.", remedy))
        return foreign + self.faults

    def note_currency(self, element: Element, currency: str) -> str:
        """Notes the currency of an account or an amount, and returns it."""
        currency = currency.strip()[:20]
        if not currency:
            self.refuse(element, "It is in no stated currency, and only USD counts.")
        elif currency == DOLLARS:
            self.has_dollars = True
        else:
            self.currencies.setdefault(currency, element.sourceline)
        return currency

    def currency(self, element: Element) -> str:
        """Returns the currency of an entry or a balance."""
        amount = first_at(element, "Amt")
        if amount is None:
            self.refuse(element, f"This {name_of(element)} has no amount.")
            return ""
        return self.note_currency(amount, amount.get("Ccy", ""))

    def cents(self, amount: Element) -> int:
        """Returns an amount, which has no sign, in hundredths."""
        text = (amount.text or "").strip()
        if len(text) > 40 or not _AMOUNT.fullmatch(text):
            self.refuse(amount, f"{text[:40]!r} is not an amount in whole cents, with no sign, of under 10 trillion.")
            return 0
        return int(Decimal(text).scaleb(2))

    def sign(self, element: Element, default: int | None = None) -> int:
        """Returns 1 for a credit and -1 for a debit."""
        text = text_at(element, "CdtDbtInd")
        if not text and default:
            return default
        if text not in _SIGNS:
            self.refuse(element, f"CdtDbtInd is {text[:20]!r} in this {name_of(element)}, and must be CRDT or DBIT.")
        return _SIGNS.get(text, 1)

    def dollars(self, element: Element) -> int:
        """Returns the signed cents of an entry or a balance that is in dollars."""
        return self.sign(element) * self.cents(first_at(element, "Amt"))

    def count(self, element: Element, path: str) -> int | None:
        text = text_at(element, path)
        if re.fullmatch(r"[0-9]{1,15}", text):
            return int(text)
        if text:
            self.refuse(element, f"{path} is {text[:20]!r}, which is not a count.")
        return None

    def flag(self, element: Element, path: str) -> bool:
        text = text_at(element, path).lower()
        if text not in _FLAGS:
            self.refuse(element, f"{path} is {text[:20]!r}, and must be true or false.")
        return _FLAGS.get(text, False)

    def moment(self, element: Element, *paths: str) -> AsOf | None:
        """Returns a date as its close, and a time in New York's. A time with no offset is New York's already."""
        found = first_at(element, *paths)
        if found is None:
            return None
        text = (found.text or "").strip()
        shape = _MOMENT.fullmatch(text)
        moment = read_moment(shape[1] or shape[2]) if shape else None
        if not moment or not moment.exists:
            self.refuse(found, f"{text[:40]!r} is not a date, or a time that exists in New York.")
            return None
        return moment
