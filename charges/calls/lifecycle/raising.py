"""Raising the calls that follow from a check or a cycle. A rerun calls only what has not yet been called."""

import datetime as dt
from decimal import Decimal
from functools import cache, partial

from django.db.models import Min, Q, QuerySet, Sum

from charges.calls import queries
from charges.calls.lateness.record import carry_lateness
from charges.calls.ledger.first_balances import has_balances, waiting_warning
from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.settling import settle
from charges.calls.ledger.starts import MEMORY_LAG
from charges.calls.lifecycle import issuing, letters, release
from charges.calls.lifecycle.amounts import Changes
from charges.calls.lifecycle.holds import accounts_with_suspect_requirements, accounts_with_suspects
from charges.calls.lifecycle.issuing import Key, new_call
from charges.calls.lifecycle.spans import Figures, Span, charged_in
from charges.calls.models import NOTHING, Balance, Call, Movement, RecordedPayment
from charges.calls.queries import FOR_A_CYCLE, total_amount, total_owed
from charges.engine.deposits.on_deposit import FORM_SHORTFALLS
from charges.engine.inputs import PORTFOLIO, Outcome
from charges.runs.models import Run
from charges.runs.provisional.reading import required_rows
from charges.runs.store.results import outcome_of
from margin_admin.clock import AsOf, now
from margin_admin.errors import listed
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import WORKER
from margin_admin.storage import bulk
from margin_admin.units import cents, dollars
from parameters.schedules.rules.calls import Calls

Status = Call.Status


def from_check(run: Run, rules: Calls, causes: dict[Key, str] | None = None) -> None:
    """Raises a check's intraday calls. They wait in review until they are released, or their review ends."""
    span = Span.around(run.division, run.as_of)
    figures = span.stored_figures()
    new = []
    for key, charged in sorted(charged_in(figures, up_to=run.as_of).items()):
        basis = {
            "Charged since the last cycle": charged,
            "Less relief": -span.relieved[key],
            "Less what was already called": -_already_called(run, key, span.calls[key]),
        }
        if sum(basis.values()) > 0:
            new.append(new_call(run, key, basis, cause=Call.Cause.CHECK, security=(causes or {}).get(key, "")))
    if not new:
        find_overcalled(span, figures)
        return
    raised_at = now()
    review_until = raised_at + dt.timedelta(minutes=rules.review_minutes) if has_balances(run.division) else None
    for call in new:
        call.status = Status.REVIEW if run.notifies else Status.HISTORICAL
        if run.notifies:
            call.review_until = review_until
            call.hold_until = raised_at + dt.timedelta(minutes=rules.hold_minutes)
    issuing.store(new)
    if run.notifies and (accounts := _may_have_paid(run, span, {call.account_id for call in new})):
        settle(WORKER, accounts, run.as_of.instant)
    # The span holds only the earlier calls, which is enough, since no new call is too high.
    if any(amount or call.overcalled for call, amount in span.overcalled(figures).items()):
        find_overcalled(Span.around(run.division, run.as_of))


def _already_called(run: Run, key: Key, calls: list[Call]) -> Decimal:
    if run.notifies:  # a call that was never sent has asked for nothing
        calls = [call for call in calls if call.status != Status.HISTORICAL]
    by_staff = total_amount(call for call in calls if call.cause == Call.Cause.STAFF)
    if not by_staff:
        return total_amount(calls)
    # As far as the staff called an exposure that is under relief, the check leaves that exposure out as well.
    terms = outcome_of(run).tables["terms"].filter(**dict(zip(PORTFOLIO, key[:2], strict=True)))
    under_relief = dollars(cents(terms["relief"].sum()))
    return total_amount(calls) - min(by_staff, under_relief)


def _may_have_paid(run: Run, span: Span, accounts: set[str]) -> set[str]:
    """Returns the accounts with money or a cycle since the check's time, which alone can pay its calls."""
    moment = run.as_of.instant
    if span.before or now() - moment >= MEMORY_LAG:
        return accounts
    struck = Balance.objects.filter(Q(as_of__gte=run.as_of) | Q(next_struck_at__lte=now()))
    paid = RecordedPayment.objects.filter(recorded_at__gte=moment)
    returned = Movement.objects.filter(approved_at__gte=moment)
    return accounts & {key for facts in (struck, paid, returned) for key in facts.values_list("account", flat=True)}


def find_overcalled(span: Span, figures: Figures | None = None) -> None:
    """Finds which calls between two cycles are too high, once none of those checks is still to be run again."""
    if not span.calls or span.checks.exclude(rerun_because="").exists():
        return
    doubted = accounts_with_suspects()
    changed = {}
    for call, amount in span.overcalled(figures or span.stored_figures()).items():
        would_fall_on_suspect_data = call.account_id in doubted and amount > call.overcalled
        if amount != call.overcalled and not would_fall_on_suspect_data:
            changed[call] = amount
    if not changed:
        return
    changes = Changes(WORKER)
    slipped_in_before = cache(partial(_run_slipped_in_before, span))  # one query a run, not one a call
    for call, amount in changed.items():
        call.overcalled = amount
        excess = min(amount, call.owed)
        is_unsent = call.status == Status.REVIEW  # so lowering it needs no approval
        if excess and is_unsent and not slipped_in_before(call.as_of, call.run_id):
            changes.lower(call, excess, "Its check has been run again, and charges less.")
        else:
            changes.find_excess(call, excess, "Its check has been run again.")
    changes.save()
    settle(WORKER, {call.account_id for call in changed}, min(call.as_of for call in changed).instant)


def _run_slipped_in_before(span: Span, as_of: AsOf, run_id: int) -> bool:
    """Says whether a run was added afterwards at an earlier time, which could split a loss below the thresholds."""
    earlier = Run.objects.filter(division=span.division, as_of__gte=span.after or as_of, as_of__lt=as_of)
    first_runs = earlier.exclude(manifest="").values("as_of").annotate(first=Min("id"))
    return first_runs.filter(first__gt=run_id).exists()


def from_cycle(run: Run, outcome: Outcome) -> list[str]:
    """Supersedes the earlier cycles' calls and calls each account that is short. Returns warnings for the run."""
    if not run.notifies:
        _record_past_cycle(run, outcome)
        return []
    overtaken = list(queries.open_calls().filter(FOR_A_CYCLE, division=run.division, as_of__lt=run.as_of))
    kept = _accounts_kept_by_suspects(run, overtaken)
    overtaken = [call for call in overtaken if call.account_id not in kept]
    _of_earlier_cycles(run).exclude(account__in=kept).update(overtaken_at=now())
    release.supersede(WORKER, overtaken, f"{run} has called afresh.")
    accounts = outcome.tables["requirements"]["account"].to_list()
    new = settle(WORKER, accounts, dt.datetime.combine(run.date, dt.time.min, dt.UTC), cycle=run)
    _hand_over(WORKER, overtaken, new)
    called = {call.account_id for call in new if not call.awaits_balances}
    news = f"This call is superseded by the {run.as_of.label} cycle."
    letters.tell([call for call in overtaken if call.notified_at and call.account_id not in called], news)
    if any(call.awaits_balances for call in new):
        return [waiting_warning(run.division)]
    known = Balance.objects.filter(account__in=called).exclude(deposit=None, spoken_for=0)
    if unknown := sorted(called - set(known.values_list("pk", flat=True))):
        return [f"No deposit is on record, so the whole requirement was called, for: {listed(unknown)}."]
    return []


def _of_earlier_cycles(cycle: Run) -> QuerySet[Call]:
    """Returns the calls, paid or not, that this cycle has still to overtake."""
    return Call.objects.filter(FOR_A_CYCLE, overtaken_at=None, division=cycle.division, as_of__lt=cycle.as_of)


def _hand_over(by: Actor, superseded: list[Call], new: list[Call]) -> None:
    """Links each superseded call to the one that now asks for its money, which takes over its lateness."""
    successors = {call.account_id: call for call in new}
    for call in superseded:
        call.superseded_by = successors.get(call.account_id)
    bulk.update_records(superseded, ["superseded_by"])
    changes = Changes(by)
    carry_lateness([*superseded, *new], changes)
    changes.save()


def _accounts_kept_by_suspects(run: Run, overtaken: list[Call]) -> set[str]:
    """Returns the accounts whose calls suspect data would cut. Those stay owed, with the cut as their excess."""
    if not overtaken:
        return set()
    doubted = accounts_with_suspect_requirements(run.division) & {call.account_id for call in overtaken}
    rows = required_rows(run.requirements.filter(account__in=doubted))
    at_their_floors = {row.account for row in rows if row.amount > row.computed}
    kept = set()
    for ledger in ledgers(doubted):
        own = [call for call in overtaken if call.account_id == ledger.account]
        less_by = total_owed(own) - dollars(ledger.cash.short)
        is_held_up = not less_by and ledger.account in at_their_floors  # a new call would only give more time
        if (less_by > 0 or is_held_up) and ledger.cash.cycle:
            level = dollars(ledger.cash.steps[-1].requirement_behind(cents(total_owed(own))))
            Call.objects.filter(pk__in=[call.pk for call in own]).update(requirement=level)
            kept.add(ledger.account)
    return kept


def supersede_after_suspects(by: Actor, cycle: Run) -> None:
    """Supersedes the calls that a suspect kept open, once it is settled and the cycle needs no rerun."""
    if not cycle.notifies or cycle.rerun_because:
        return
    kept = _of_earlier_cycles(cycle).exclude(account__in=accounts_with_suspect_requirements(cycle.division))
    calls = list(kept.filter(status__in=Call.OPEN).order_by("id"))
    kept.update(overtaken_at=now())
    if not calls:
        return
    release.supersede(by, calls, f"The suspect data of {cycle} has been settled.")
    _hand_over(by, calls, settle(by, {call.account_id for call in calls}, cycle=cycle))
    news = f"This call is superseded by the {cycle.as_of.label} cycle."
    letters.tell([call for call in calls if call.notified_at], news)


def _record_past_cycle(run: Run, outcome: Outcome) -> None:
    of_the_cycle = Call.objects.filter(FOR_A_CYCLE, division=run.division, as_of=run.as_of)
    called = dict(of_the_cycle.values_list("account").annotate(Sum("called")).order_by())
    unchanged = set()
    if run.replaces:
        earlier = run.replaces.requirements.values_list("account", "requirement")
        unchanged = {(account, cents(requirement)) for account, requirement in earlier}
    new = []
    for row in outcome.tables["requirements"].iter_rows(named=True):
        account = row["account"]
        requirement = row["requirement"]
        basis = {"Requirement": dollars(requirement), "Less the deposit": -dollars(row["deposit"] or 0)}
        cash, treasuries = (dollars(row[name]) for name in FORM_SHORTFALLS)
        if max(cash, treasuries) > max(sum(basis.values()), NOTHING):
            basis = {"Short of the minimum in cash, or in cash and Treasuries": max(cash, treasuries)}
        basis["Less what was already called"] = -called.get(account, NOTHING)
        if sum(basis.values()) > 0 and (account, requirement) not in unchanged:
            key = (account, "", "")
            new.append(new_call(run, key, basis, status=Status.HISTORICAL, in_cash=cash, in_treasuries=treasuries))
    issuing.store(new)
