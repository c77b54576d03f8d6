"""Keeps one stored reconciliation for each day with a statement, and the alert when the bank holds too little."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from django.db.models import Q, Sum
from pydantic import TypeAdapter

from charges.bank.models import ACCEPTANCE, AcceptedBreak, BankEntry, BankStatement, Reconciliation
from charges.bank.reconciliation.breaks import Break, Cause
from charges.bank.reconciliation.bridge import ZERO, Day, DayFacts, Statement, reconcile
from charges.bank.reconciliation.members_cash import cash_at_the_end_of, cash_reported
from charges.feeds.book import Book
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from charges.feeds.store.book import current_book
from margin_admin.clock import AsOf
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import record
from margin_admin.governance.models import Actor, Proposal
from margin_admin.governance.roles import WORKER
from margin_admin.pages.links import staff_url
from margin_admin.units import Unit, show
from members.terms import GSD
from parameters.calendars.closures import calendars

SHORT_ALERT = "bank short"
_DAY = TypeAdapter(Day)


@dataclass(frozen=True)
class _Close:
    """One day's statements, of all the house's accounts."""

    day: dt.date
    at: dt.datetime
    statements: Sequence[BankStatement] = ()  # in the order closed

    @property
    def has_booked(self) -> Q:
        return booked_by(self.at)


def booked_by(closed_at: dt.datetime) -> Q:
    """Picks the entries booked by a statement's close, with those that have its date and no time."""
    end_of_day = AsOf(AsOf.of(closed_at).day).instant
    return Q(booked_at__lte=closed_at) | Q(is_timed=False, booked_at__lte=end_of_day)


def day_of(row: Reconciliation) -> Day:
    """The day that this row stores."""
    return _DAY.validate_python(row.state)


def follow(by: Actor, parts: Sequence[Part], entries: Sequence[BankEntry] = ()) -> None:
    """Reconciles again when these parts have started or stopped counting, or these entries have changed."""
    days = [part.first.day for part in parts if FEEDS[part.feed].pays_calls or part.feed == "bank_statements"]
    days += [AsOf.of(entry.booked_at).day for entry in entries]
    if days:
        reconcile_from(by, min(days))


def reconcile_from(by: Actor, first_day: dt.date) -> None:
    """Reconciles that day and each one since, and no earlier one. Under the lock."""
    stored = Reconciliation.objects.filter(day__gte=first_day).defer("state").in_bulk()
    closes = _closes_from(first_day)
    if not closes and not stored:
        return
    Reconciliation.objects.filter(day__gte=first_day).delete()  # a withdrawn statement's day goes for good
    if closes:
        book = current_book()
        before, last_close = _start(book, closes[0].day)
        for close in closes:
            unmatched = BankEntry.objects.filter(close.has_booked, status=BankEntry.Status.WAITING)
            total = unmatched.aggregate(total=Sum("amount", default=ZERO))["total"]
            before = reconcile(before, _facts(book, before, last_close, close, total))
            _store(by, before, close, unmatched.count(), stored.get(close.day))
            last_close = close
    _alert_if_short()
    _lapse_needless_acceptances(by)


def _lapse_needless_acceptances(by: Actor) -> None:
    """Closes each request to accept a break that is no longer open, since it could not be approved."""
    pending = Proposal.objects.filter(kind=ACCEPTANCE, status=Proposal.Status.PENDING)
    requests = list(pending.exclude(pk__in=AcceptedBreak.objects.values("proposal")))  # one may be being approved
    if not requests:
        return
    latest = Reconciliation.objects.first()
    still_open = {each.key for each in day_of(latest).breaks} if latest else set()
    for request in requests:
        if request.payload["key"] not in still_open:
            approvals.lapse(by, request, "The break has cleared, or its amount has changed.")


def _closes_from(first_day: dt.date) -> list[_Close]:
    statements = BankStatement.counting().filter(closed_at__gte=AsOf(first_day, dt.time.min).instant)
    corrected = {}
    for each in statements.order_by("closed_at", "id"):
        corrected[each.closed_at, each.house_account, each.statement_id] = each
    by_day = defaultdict[dt.date, list[BankStatement]](list)
    for each in corrected.values():
        by_day[AsOf.of(each.closed_at).day].append(each)
    return [_Close(day, own[-1].closed_at, own) for day, own in by_day.items()]


def _start(book: Book, first_day: dt.date) -> tuple[Day, _Close | None]:
    """The last day that stays as it was, and its close. Before the first statement, only the balances are known."""
    if last := Reconciliation.objects.first():
        return day_of(last), _Close(last.day, last.closed_at)
    eve = first_day - dt.timedelta(days=1)
    return Day(eve, cash_at_the_end_of(book, eve)), None


def _facts(book: Book, before: Day, last_close: _Close | None, close: _Close, unmatched: Decimal) -> DayFacts:
    known = BankEntry.counting().filter(close.has_booked).exclude(status=BankEntry.Status.WAITING)
    if last_close:
        known = known.filter(booked_at__gt=last_close.at).exclude(last_close.has_booked)
    matched = known.exclude(account=None)
    if not last_close:  # earlier ones are in the opening balance
        matched = matched.filter(booked_at__gt=AsOf(before.day).instant)
    last_business_day = calendars()[GSD].shift(close.day + dt.timedelta(days=1), -1)
    return DayFacts(
        day=close.day,
        statements=[Statement(each.house_account, close.day, each.opening, each.closing) for each in close.statements],
        cash={**before.cash, **cash_reported(book, before.day, close.at)},
        has_balances=bool(cash_reported(book, last_business_day, close.at)),
        matched=[_until_shown(entry) for entry in matched.order_by("booked_at", "id")],
        unmatched=unmatched,
        of_the_house=known.filter(account=None).aggregate(total=Sum("amount", default=ZERO))["total"],
        accepted=set(AcceptedBreak.objects.filter(day=close.day).values_list("key", flat=True)),
    )


def _until_shown(entry: BankEntry) -> Break:
    if entry.amount > 0:
        cause = Cause.CREDIT
    elif entry.movement_id:
        cause = Cause.RETURN
    else:
        cause = Cause.DEBIT
    day = AsOf.of(entry.booked_at).day
    return Break(cause, day, entry.amount, entry.account_id or "", entry.pk, entry.name_at_bank)


def _store(by: Actor, day: Day, close: _Close, unmatched: int, replaced: Reconciliation | None) -> None:
    row = Reconciliation.objects.create(
        day=day.day,
        closed_at=close.at,
        at_bank=day.at_bank,
        members_cash=day.members_cash if day.cash else None,
        short=day.short,
        breaks=len(day.breaks),
        unmatched=unmatched,
        state=_DAY.dump_python(day, mode="json"),
    )
    before = replaced and replaced.outcome
    if before != row.outcome:
        record(by, "bank.day_reconciled", row, before=before, after=row.outcome)


def _alert_if_short() -> None:
    latest = Reconciliation.objects.defer("state").first()
    if not latest or not latest.short:
        alerts.resolve(WORKER, SHORT_ALERT, "No statement now shows the bank to hold less than the members' cash.")
        return
    message = (
        f"The bank holds {show(latest.short, Unit.DOLLARS)} less than the members' cash, at the close of {latest.day}. "
        "Find out why before you approve a return."
    )
    alerts.alert(SHORT_ALERT, alerts.Level.FAILURE, message, staff_url("reconciliation"))
    alerts.reword(SHORT_ALERT, message)
