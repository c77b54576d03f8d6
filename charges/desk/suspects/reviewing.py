"""A suspect balance that is explained later settles itself, and one whose explanation goes is suspect again."""

import datetime as dt
from collections.abc import Collection
from contextvars import ContextVar

from django.db.models import Min, Q

from charges.calls.models import RecordedPayment
from charges.desk.suspects import tracking
from charges.desk.suspects.explained import MOVE, real_falls, unexplained
from charges.desk.suspects.recounting import recount
from charges.feeds.store.book import current_book
from charges.feeds.suspects import amounts
from charges.feeds.suspects.finding import Span
from charges.runs.models import Suspect
from charges.runs.suspects import BALANCE_FEEDS, findings_of, unsettled
from margin_admin.clock import AsOf, today
from margin_admin.governance.models import Actor
from parameters.calendars.closures import calendars
from parameters.versions import timeline

_DAY = dt.timedelta(days=1)
_IS_DOUBTING_AGAIN = ContextVar("is_doubting_again", default=False)


def review_balances(
    by: Actor, accounts: Collection[str], since: dt.datetime | None, cash_moved: bool, **_: object
) -> None:
    """Judges these accounts' balances again, after their calls, payments or movements have changed."""
    if not _IS_DOUBTING_AGAIN.get():
        _settle_the_explained(by, set(accounts))
    if not (cash_moved and since):
        return
    # Recounting comes back here. A doubt may raise the very call that would explain it, so then the doubt stands.
    before = _IS_DOUBTING_AGAIN.set(True)
    try:
        recount(by, _no_longer_explained(by, accounts, since))
    finally:
        _IS_DOUBTING_AGAIN.reset(before)


def _settle_the_explained(by: Actor, accounts: set[str]) -> None:
    suspects = unsettled().filter(feed__in=BALANCE_FEEDS, test=MOVE)
    own = [suspect for suspect in suspects if any(each["subject"] in accounts for each in suspect.findings)]
    if not own:
        return
    findings = [each for suspect in own for each in findings_of(suspect)]
    left = unexplained(current_book(), findings)
    if explained := {each.subject for each in set(findings) - set(left)}:
        recount(by, tracking.record_explanations(by, own, left), also=explained)
        tracking.release_calls(by)


def _no_longer_explained(by: Actor, accounts: Collection[str], since: dt.datetime) -> list[Suspect]:
    gone = RecordedPayment.objects.filter(account__in=accounts, reversed_at__isnull=False)
    gone = gone.filter(Q(reversed_at__gte=since) | Q(made_at__gte=since))
    made_at = dict(gone.values_list("account").annotate(Min("made_at")).order_by())
    days = {account: AsOf.of(at).day - _DAY for account, at in made_at.items()}  # a balance may precede the report
    for fall in real_falls(AsOf.of(since).day):  # a rise no longer undoes it
        if fall.subject in accounts:
            days[fall.subject] = min(fall.at.day, days.get(fall.subject, fall.at.day))
    if not days:
        return []
    first = AsOf(min(days.values()), dt.time.min)
    book = current_book()
    found = amounts.of_balances(Span(book, timeline(), calendars(), first, AsOf(today())))
    return tracking.record_found(by, book, [each for each in found if each.test == MOVE and each.subject in days])
