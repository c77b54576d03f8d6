"""The statements, reports and notifications in a camt document. Each is of one account, and here all are reports."""

import re
from dataclasses import dataclass, field

from charges.feeds.bank.camt.bookings import BOOKED, Booking, account_at, booking_of
from charges.feeds.bank.camt.document import DOLLARS, Element, Values, all_at, elements, first_at, name_of, text_at
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal, refuse_if

STATEMENT = "Stmt"
NOTIFICATION = "Ntfctn"
_MESSAGES = {"Rpt": "BkToCstmrAcctRpt", STATEMENT: "BkToCstmrStmt", NOTIFICATION: "BkToCstmrDbtCdtNtfctn"}
_SUMMARIES = {"TtlNtries": 0, "TtlCdtNtries": 1, "TtlDbtNtries": -1}


@dataclass(frozen=True)
class Balance:
    code: str  # OPBD, CLBD and so on
    is_interim: bool  # it only opens or closes a page
    cents: int
    at: AsOf


@dataclass(frozen=True)
class Summary:
    """The bank's own count and sum of a report's entries. Each may be absent."""

    side: int  # 1 for the credits, -1 for the debits and 0 for both
    count: int | None
    gross: int | None
    net: int | None
    line: int = field(compare=False)


@dataclass(frozen=True)
class Report:
    kind: str
    name: str
    account: str  # blank if it names none
    currency: str
    page: int | None
    is_last_page: bool
    goes_on: bool  # it says itself that it has a later page. Its message's next page may be of another account
    copy: str  # the bank's mark on a copy or a duplicate
    balances: list[Balance]
    summaries: list[Summary]
    bookings: list[Booking]
    message: str = field(compare=False)
    created_at: AsOf | None = field(compare=False)
    source: str = field(compare=False)  # the file that was delivered
    file: str = field(compare=False)  # the same, or the one within it
    line: int = field(compare=False)

    @property
    def booked(self) -> list[Booking]:
        return [booking for booking in self.bookings if booking.status == BOOKED]

    @property
    def is_a_page(self) -> bool:
        """Whether its statement may have other pages."""
        return self.page is not None and not (self.page <= 1 and self.is_last_page)


def reports_in(content: bytes, file: str, source: str) -> list[Report]:
    """Returns a document's reports, or refuses it with all its faults."""
    values = Values(file)
    reports = []
    bookings: list[Booking] = []
    account = None
    header = None
    try:
        for element in elements(content, file, ("Ntry", *_MESSAGES)):
            if name_of(element) == "Ntry":
                if account is None:
                    account = account_at(element.getparent(), "Acct")
                bookings.append(booking_of(element, values, account))
            elif name_of(message := element.getparent()) == _MESSAGES[name_of(element)]:
                if name_of(element.getprevious()) == "GrpHdr":
                    header = element.getprevious()
                reports.append(_report(element, message if header is None else header, bookings, values, source))
                bookings = []
                account = None
    except Refusal as refusal:
        raise Refusal(*values.all_faults(), *refusal.faults) from None
    refuse_if(values.all_faults())
    if bookings or not reports:
        raise Refusal(_not_camt(content, file))
    return reports


def _not_camt(content: bytes, file: str) -> Fault:
    found = re.search(rb"xsd:((?!head)[a-z]{4}\.\d{3}\.\d{3}\.\d\d)", content)
    problem = "It holds no statement, report or notification of a bank."
    if found:
        problem = f"It is {found[1].decode()}, and holds no statement, report or notification that can be read."
    return Fault(problem, file, remedy="Send camt.052, camt.053 or camt.054, of version 001.02 or later.")


def _report(element: Element, header: Element, bookings: list[Booking], values: Values, source: str) -> Report:
    kind = name_of(element)
    currency = _currency(element, bookings, values)
    is_in_dollars = currency == DOLLARS
    paging = first_at(element, f"{kind}Pgntn")
    goes_on = paging is not None and not values.flag(paging, "LastPgInd")
    if paging is None:
        paging = first_at(header, "MsgPgntn")
    return Report(
        kind=kind,
        name=text_at(element, "Id"),
        account=account_at(element, "Acct"),
        currency=currency,
        page=None if paging is None else values.count(paging, "PgNb"),
        is_last_page=paging is None or values.flag(paging, "LastPgInd"),
        goes_on=goes_on,
        copy=text_at(element, "CpyDplctInd"),
        balances=_balances(element, values) if is_in_dollars else [],
        summaries=_summaries(element, values) if is_in_dollars else [],
        bookings=bookings,
        message=text_at(header, "MsgId"),
        created_at=values.moment(element, "CreDtTm") or values.moment(header, "CreDtTm"),
        source=source,
        file=values.file,
        line=element.sourceline,
    )


def _currency(report: Element, bookings: list[Booking], values: Values) -> str:
    """Returns the currency of a report's account and balances. One that is not in dollars may have no dollars in it."""
    stated = [values.note_currency(each, each.text or "") for each in all_at(report, "Acct/Ccy")]
    stated += [values.currency(balance) for balance in all_at(report, "Bal")]
    foreign = [currency for currency in stated if currency != DOLLARS]
    if not foreign:
        return DOLLARS
    if foreign[0] and (DOLLARS in stated or any(booking.currency == DOLLARS for booking in bookings)):
        problem = f"This {name_of(report)} has dollars, but its account or a balance is in {foreign[0]}."
        values.refuse(report, problem, "Only USD counts. Send a statement of the dollars alone.")
    return foreign[0]


def _balances(report: Element, values: Values) -> list[Balance]:
    """Returns the balances in time order."""
    balances = []
    for element in all_at(report, "Bal"):
        cents = values.dollars(element)
        if at := values.moment(element, "Dt/DtTm", "Dt/Dt"):
            code = text_at(element, "Tp/CdOrPrtry/Cd", "Tp/CdOrPrtry/Prtry")
            balances.append(Balance(code, text_at(element, "Tp/SubTp/Cd") == "INTM", cents, at))
        elif first_at(element, "Dt/DtTm", "Dt/Dt") is None:
            values.refuse(element, "This balance has no date.")
    return sorted(balances, key=lambda balance: balance.at)


def _summaries(report: Element, values: Values) -> list[Summary]:
    summaries = []
    for name, side in _SUMMARIES.items():
        for element in all_at(report, f"TxsSummry/{name}"):
            gross = first_at(element, "Sum")
            net = None
            if (amount := first_at(element, "TtlNetNtry/Amt", "TtlNetNtryAmt")) is not None:
                net = values.cents(amount) * values.sign(amount.getparent(), default=1)
            count = values.count(element, "NbOfNtries")
            cents = None if gross is None else values.cents(gross)
            summaries.append(Summary(side, count, cents, net, element.sourceline))
    return summaries
