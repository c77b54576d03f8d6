"""What must always hold. The store's figures are read as a user reads them, and judged by the truth alone."""

import datetime as dt
from collections import Counter

from charges.bank.models import Reconciliation
from charges.bank.reconciliation.overview import Overview
from charges.calls import queries
from charges.calls.lateness.record import Timeliness, lateness_of
from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.standing import standings
from charges.calls.models import Call
from charges.runs.models import Run, current
from charges.runs.suspects import unsettled
from margin_admin.clock import now
from tests.charges.calls.bad_days.market import M
from tests.charges.calls.bad_days.news import PLEDGER
from tests.charges.calls.bad_days.truth import NEVER
from tests.charges.calls.events.last_events import assert_last_events_are_the_records


class Checks:
    def __init__(self, money, closes):
        self.money, self.truth, self.closes = money, money.truth, closes
        self.missed = {}  # the first deadline that each call was seen to miss

    def watch_deadlines(self):
        for call in Call.objects.filter(status="notified", awaits_telling=False, due_at__lt=now()):
            self.missed.setdefault(call.pk, call.due_at)

    def all(self):
        self.watch_deadlines()
        cycle = current(kind="cycle").first()
        every = list(Call.objects.exclude(status="historical").order_by("id"))
        in_doubt = [each for suspect in unsettled() for each in self.money.balances_in(suspect)]
        for standing in standings(self.truth):
            truth = self.truth[standing.account]
            calls = [call for call in every if call.account_id == standing.account]
            in_doubt_from = min((at for account, at in in_doubt if account == standing.account), default=NEVER)
            what_is_held_and_owed_covers_what_is_required(standing, cycle, calls)
            held_is_no_more_than_the_bank_has(standing, truth, self.closes, in_doubt_from)
            no_more_is_owed_than_the_account_is_short(standing, truth, in_doubt_from)
            each_call_stands_only_as_far_as_the_account_was_short(calls, truth, in_doubt_from)
            what_shows_as_paid_was_paid(calls, truth, in_doubt_from)
            what_shows_as_on_time_came_in_time(calls, truth, self.missed, in_doubt_from)

    def at_the_days_end(self):
        for ledger in ledgers(self.truth, since=now() - dt.timedelta(days=3650)):
            calls = Call.objects.filter(account=ledger.account).exclude(component="").exclude(status="historical")
            assert {f"call {call.pk}": call.paid * 100 for call in calls} == ledger.cash.paid, "Afresh, it differs"
            sources = ledger.cash.sources()
            for call in calls:
                known = sources[f"call {call.pk}"]
                assert known.balances <= call.paid_by_balances * 100 <= call.paid * 100 - known.payments
            for_cycles = queries.open_calls().filter(account=ledger.account, component="")
            assert sum(call.owed - call.excess for call in for_cycles) * 100 == max(ledger.cash.short, 0)
        for run in Run.objects.filter(status="failed"):
            assert "unexpected" not in str(run.faults)
        assert all(0 <= call.paid_by_balances <= call.paid for call in Call.objects.all())
        assert_last_events_are_the_records()

    def once_all_has_arrived(self, has_a_bank):
        held = {each.account: each.held for each in standings(self.truth)}
        assert held == {account: truth.at(now()).worth for account, truth in self.truth.items()}
        if has_a_bank:
            days = {row.day: (row.difference, row.breaks, row.unmatched) for row in Reconciliation.objects.all()}
            assert list(days.values()) == [(0, 0, 0)] * len(self.closes), f"It does not reconcile: {days}"
            assert not Overview.latest().breaks, f"It does not reconcile: {Overview.latest().breaks}"


def owed():
    """On each intraday call, and on each account's other calls together."""
    found = Counter()
    for call in queries.open_calls():
        found[call.pk if call.is_intraday else call.account_id] += call.owed
    return found


def what_is_held_and_owed_covers_what_is_required(standing, cycle, calls):
    charged = sum(call.amount - call.overcalled for call in calls if call.as_of > cycle.as_of)
    required = cycle.requirements.get(account=standing.account).requirement + charged
    assert standing.required >= required if standing.is_provisional else standing.required == required
    assert standing.held + standing.owed >= standing.required


def held_is_no_more_than_the_bank_has(standing, truth, closes, in_doubt_from):
    sound = [at for at in closes if at in truth.balances and not truth.error_in(at) and at < in_doubt_from]
    most = truth.most_held(sound[-1])
    assert standing.held <= most, f"{standing.account} holds {standing.held}, and the bank at most {most}"


def _short(account, least, required, requirement):
    """In all, or of what one with collateral must have in cash, or in cash and Treasuries."""
    short = max(required - least.worth, 0)
    if account != PLEDGER:
        return short
    return max(short, min(requirement / 10, 5 * M) - least.cash, round(requirement * 4 / 10, 2) - least.worth)


def no_more_is_owed_than_the_account_is_short(standing, truth, in_doubt_from):
    asked = Counter()
    for call in standing.open_calls:
        asked[call.is_intraday] += call.owed - call.excess
    least = truth.least_held(now(), in_doubt_from)
    short = _short(standing.account, least, standing.required - asked[True], standing.required)
    assert asked[False] <= short, f"{standing.account} owes {asked[False]}, and is short by at most {short}"


def each_call_stands_only_as_far_as_the_account_was_short(calls, truth, in_doubt_from):
    for call in calls:
        if call.is_intraday:
            continue
        since = [each for each in calls if each.is_intraday and call.as_of < each.as_of]
        charged = sum(each.amount for each in since if each.as_of.instant <= call.raised_at)
        least = truth.least_held(call.raised_at, in_doubt_from)
        # While a suspect keeps a call open, its `requirement` follows later cycles.
        own_cycle = current(kind="cycle", as_of=call.as_of).get().requirements.get(account=call.account_id)
        requirement = max(call.requirement, own_cycle.requirement)
        short = _short(call.account_id, least, requirement + charged, requirement)
        unpaid = call.amount - call.paid
        assert unpaid <= short + 1, f"{call} stands at {unpaid}, and its account was short by at most {short}"
        assert call.amount or call.status == Call.Status.CANCELLED


def _since(call, in_doubt_from):
    return min(call.as_of.instant if call.is_intraday else call.raised_at, in_doubt_from)


def what_shows_as_paid_was_paid(calls, truth, in_doubt_from):
    """From any call on, no more is paid than came. Cash sent for the cash minimum may pay an intraday call too."""
    for first in calls:
        since = _since(first, in_doubt_from)
        later = [call for call in calls if _since(call, in_doubt_from) >= since]
        intraday = sum(call.paid for call in later if call.is_intraday)
        came = truth.could_have_paid(since, less_recalls=True)
        assert intraday <= came, f"From {first}, intraday calls show {intraday} as paid, and {came} came and stayed"
        paid = sum(call.paid for call in later) - intraday * (first.account_id == PLEDGER)
        came = truth.could_have_paid(since)
        assert paid <= came, f"From {first}, calls show {paid} as paid, and {came} came"


def what_shows_as_on_time_came_in_time(calls, truth, missed, in_doubt_from):
    for call in calls:
        deadline = missed.get(call.pk, None if call.awaits_telling else call.due_at)  # no hour runs until it is told
        if deadline and lateness_of(call).timeliness == Timeliness.ON_TIME:
            came = truth.could_have_paid(_since(call, in_doubt_from), by=deadline, less_recalls=call.is_intraday)
            assert call.paid <= came, f"{call} is on time with {call.paid}, and {came} came by {deadline}"
