"""Holds each statement against its own balances and totals, with its pages put together."""

from collections import defaultdict
from dataclasses import dataclass

from charges.feeds.bank.camt.bookings import Booking
from charges.feeds.bank.camt.document import DOLLARS, fault_at
from charges.feeds.bank.camt.reports import STATEMENT, Balance, Report, Summary
from margin_admin.errors import Fault, listed
from margin_admin.units import dollars
from margin_admin.words import counted

_OPENING = ("OPBD", "PRCD")  # the day's own, or else the last day's closing
_CLOSING = "CLBD"
_INTERIM = "ITBD"
_ASK_AGAIN = "Entries were lost, added or changed. Get the file from the bank again."


@dataclass(frozen=True)
class Statement:
    """A report with all of its pages that came, in order."""

    pages: list[Report]

    @property
    def opening(self) -> Balance | None:
        balances = [each for each in self.pages[0].balances if not each.is_interim]
        return next((each for code in _OPENING for each in balances if each.code == code), None)

    @property
    def closing(self) -> Balance | None:
        balances = reversed(self.pages[-1].balances)
        return next((each for each in balances if each.code == _CLOSING and not each.is_interim), None)

    @property
    def booked(self) -> list[Booking]:
        return [booking for page in self.pages for booking in page.booked]

    @property
    def lacks_pages(self) -> bool:
        last = self.pages[-1]
        return last.is_a_page and not (last.is_last_page and len(self.pages) >= (last.page or 0))

    @property
    def label(self) -> str:
        first = self.pages[0]
        return f"{'Statement' if first.kind == STATEMENT else 'Report'} {first.name[:64]}".strip()


def statements_of(reports: list[Report]) -> list[Statement]:
    """Puts the pages of each statement together. A page that comes twice, just the same, counts once."""
    statements = []
    paged = defaultdict[tuple[str, ...], defaultdict[int, list[Report]]](lambda: defaultdict(list))
    for report in reports:
        if not report.is_a_page:
            statements.append(Statement([report]))
            continue
        versions = paged[report.kind, report.account, report.name, report.copy][report.page or 0]
        if report not in versions[-1:]:
            versions.append(report)
    for by_number in paged.values():
        editions = defaultdict[int, list[Report]](list)
        for number in sorted(by_number):
            for place, report in enumerate(by_number[number]):
                editions[place].append(report)
        statements += map(Statement, editions.values())
    return statements


def faults_of(statement: Statement) -> list[Fault]:
    """Returns a fault for each way in which a statement disagrees with itself."""
    return [*_against_its_balances(statement), *_against_its_summaries(statement)]


def _against_its_balances(statement: Statement) -> list[Fault]:
    first = statement.pages[0]
    opening, closing = statement.opening, statement.closing
    is_a_statements_page = first.kind == STATEMENT and statement.lacks_pages
    if not (opening and closing) and not is_a_statements_page:
        return []  # there is nothing to add up between, so only the reconciliation can show what is missing
    moved = sum(booking.cents for booking in statement.booked)
    if opening and closing and opening.cents + moved == closing.cents:
        return []
    remedy = _ASK_AGAIN
    if statement.lacks_pages:
        if all(map(_adds_up_alone, statement.pages)):
            return []
        problem = f"does not add up from the pages that came: {listed(page.page for page in statement.pages)}"
        remedy = "Send all of its pages in one delivery."
    else:
        assert opening and closing
        out = abs(closing.cents - opening.cents - moved)
        problem = (
            f"does not add up: it opens at {_shown(opening.cents)} and its booked entries come to {_shown(moved)}, "
            f"but it closes at {_shown(closing.cents)}, which is {_shown(out)} out"
        )
    return [fault_at(first.file, first.line, f"{statement.label} {problem}.", remedy)]


def _adds_up_alone(page: Report) -> bool:
    """Tells whether a page has balances of its own, between which its entries lie."""
    moved = sum(booking.cents for booking in page.booked)
    interim = [each for each in page.balances if each.code == _INTERIM]
    openings = [each for each in page.balances if each.code in _OPENING][:2] + interim[:1]
    closings = [each for each in page.balances if each.code == _CLOSING][-2:] + interim[-1:]
    return any(start is not end and start.cents + moved == end.cents for start in openings for end in closings)


def _against_its_summaries(statement: Statement) -> list[Fault]:
    """A summary may be of its page or of them all, and may count the entries that are not booked."""
    listed_in_all = [booking for page in statement.pages for booking in page.bookings]
    if any(booking.currency != DOLLARS for booking in listed_in_all):
        return []  # its sums mix currencies
    of_all = [_totals(listed_in_all), _totals(statement.booked)]
    faults = []
    for page in statement.pages:
        of_page = [_totals(page.bookings), _totals(page.booked)]
        for summary in page.summaries:
            differences = [_difference(summary, totals[summary.side]) for totals in (*of_all, *of_page)]
            if all(differences) and not statement.lacks_pages:
                problem = f"{statement.label} disagrees with its own summary, which {differences[0]}."
                faults.append(fault_at(page.file, summary.line, problem, _ASK_AGAIN))
    return faults


def _totals(bookings: list[Booking]) -> dict[int, tuple[int, int, int]]:
    """Returns the count, the gross and the net: of the credits, of the debits and of both."""
    totals = {}
    for side in (1, -1, 0):
        amounts = [booking.cents for booking in bookings if side in (0, booking.side)]
        totals[side] = (len(amounts), sum(map(abs, amounts)), sum(amounts))
    return totals


def _difference(summary: Summary, totals: tuple[int, int, int]) -> str:
    """Returns how a summary differs from these totals, or "" if it does not."""
    count, gross, net = totals
    what = {1: ("credit", "credits"), -1: ("debit", "debits"), 0: ("entry", "entries")}[summary.side]
    if summary.count not in (None, count):
        return f"counts {counted(summary.count or 0, *what)} where it has {count:,}"
    if summary.gross not in (None, gross, abs(net)):  # some banks give the net as the sum
        return f"has {what[1]} of {_shown(summary.gross or 0)} where they add up to {_shown(gross)}"
    if summary.net not in (None, net):
        return f"has a net of {_shown(summary.net or 0)} where the entries come to {_shown(net)}"
    return ""


def _shown(cents: int) -> str:
    return f"{dollars(cents):,}"
