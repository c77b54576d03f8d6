"""The calls that follow from a run. What is due is held against what was called, so a rerun calls only a rise."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from typing import Any

from django.db.models import Min, Q, Sum

from charges.calls import letters, life, payments, reliefs
from charges.calls.models import NOTHING, Call, Relief
from charges.engine.catalogue import INTRADAY
from charges.engine.inputs import CYCLE, Outcome
from charges.runs.models import Charge, Run, current
from margin_admin import bulk
from margin_admin.clock import in_new_york, now, today
from margin_admin.errors import listed
from margin_admin.governance import alerts, audit
from margin_admin.governance.roles import WORKER
from margin_admin.pages.links import list_url
from margin_admin.units import cents, dollars
from parameters.calendars import Calendar
from parameters.schedules.calls import Calls

Status = Call.Status
Key = tuple[str, str, str]  # account, participant, component


def from_cycle(run: Run, outcome: Outcome, rules: Calls, calendar: Calendar) -> list[str]:
    """Gives the run's further warnings."""
    required = {
        account: (dollars(amount), deposit)
        for account, amount, deposit in outcome.tables["requirements"]
        .select("account", "requirement", "deposit")
        .iter_rows()
    }
    if run.replaces and (run.replaces.notifies or not run.notifies):
        settled = _settled(run.replaces, required)
        required = {account: pair for account, pair in required.items() if account not in settled}
    if not run.notifies:
        _record_past_cycle(run, required)
        return []

    held, still_open = payments.on_deposit(run.division), list(life.open_calls().filter(division=run.division))
    overtaken = [call for call in still_open if not call.component and call.as_of < run.as_of]
    life.supersede(WORKER, overtaken, f"{run} has called afresh.")
    intraday, own = defaultdict[str, Decimal](Decimal), defaultdict[str, list[Call]](list)
    for call in still_open:
        if call.component:
            intraday[call.account_id] += call.owed
        elif call.is_open:
            own[call.account_id].append(call)
    # On a rerun, checks since the cycle have added to the requirement, and may have been paid into the deposit.
    since = defaultdict[str, Decimal](Decimal)
    for call in Call.objects.filter(division=run.division, as_of__gt=run.as_of).exclude(status=Status.HISTORICAL):
        since[call.account_id] += call.amount

    day, time = (
        (calendar.shift(run.date, 1), rules.start_of_day_deadline)
        if run.as_of.is_close
        else (run.date, rules.noon_deadline)
    )
    due_at, new = max(in_new_york(day, time), now() + dt.timedelta(minutes=rules.pay_minutes)), []
    for account, (requirement, _) in required.items():
        basis = {
            "Requirement": requirement,
            "Intraday charges since": since[account],
            "Less the deposit": -held.get(account, NOTHING),
            "Less open intraday calls": -intraday[account],
            "Less this cycle's open calls": -sum((call.owed for call in own[account]), NOTHING),
        }
        if (short := sum(basis.values(), NOTHING)) > 0:
            new.append(_call(run, (account, "", ""), basis, Status.NOTIFIED, notified_at=now(), due_at=due_at))
        _note_excess(run, own[account], max(-short, NOTHING))
    payments.measure_from(required, held)
    _store(new)
    letters.tell(new)
    replaced = {call.account_id for call in new}
    letters.tell(
        [call for call in overtaken if call.account_id not in replaced],
        f"This call is superseded by the {run.as_of.label} cycle.",
    )
    if unknown := [call.account_id for call in new if call.account_id not in held]:
        return [f"No deposit is on record, so the whole requirement was called, for: {listed(unknown)}."]
    return []


def _settled(earlier: Run, required: dict[str, tuple[Decimal, int | None]]) -> set[str]:
    """The accounts of which a rerun has nothing new to say."""
    unchanged = {
        account
        for account, requirement, deposit in earlier.requirements.values_list("account", "requirement", "deposit")
        if required.get(account) == (requirement, None if deposit is None else cents(deposit))
    }
    netted = Call.objects.filter(
        Q(closed_at=None) | Q(closed_at__gte=earlier.finished_at), division=earlier.division, as_of__lte=earlier.as_of
    ).exclude(component="")
    return unchanged - set(netted.exclude(relieved=0, lowered=0).values_list("account", flat=True))


def _record_past_cycle(run: Run, required: dict[str, tuple[Decimal, int | None]]) -> None:
    called = dict(
        Call.objects.filter(division=run.division, as_of=run.as_of, component="")
        .values_list("account")
        .annotate(Sum("called"))
        .order_by()
    )
    bases = {
        account: {
            "Requirement": amount,
            "Less the deposit": -dollars(deposit or 0),
            "Less what was already called": -called.get(account, NOTHING),
        }
        for account, (amount, deposit) in required.items()
    }
    _store(
        [
            _call(run, (account, "", ""), basis, Status.HISTORICAL)
            for account, basis in bases.items()
            if sum(basis.values(), NOTHING) > 0
        ]
    )


def from_check(run: Run, rules: Calls) -> None:
    """Compares sums since the last cycle, since a correction can move a charge from one check to another."""
    since = reliefs.last_cycle(run.division, run.as_of)
    following = current(division=run.division, kind=CYCLE, as_of__gt=run.as_of).last()
    span = {"division": run.division, "as_of__gt": since} | ({"as_of__lt": following.as_of} if following else {})
    checks = list(current(**span).values_list("pk", "as_of"))
    charges = Charge.objects.filter(run__in=[pk for pk, as_of in checks if as_of <= run.as_of], component__in=INTRADAY)
    charged = {
        (a, p, c): amount
        for a, p, c, amount in charges.values_list("account", "participant", "component").annotate(Sum("amount"))
    }
    calls, relieved = defaultdict[Key, list[Call]](list), defaultdict[Key, Decimal](Decimal)
    for call in Call.objects.filter(**span).exclude(component="").order_by("id"):
        calls[call.account_id, call.participant, call.component].append(call)
    for relief, amount in reliefs.in_effect(Relief.objects.filter(call__in=Call.objects.filter(**span))):
        relieved[relief.call.account_id, relief.call.participant, relief.call.component] += amount

    is_latest, new = all(as_of <= run.as_of for _, as_of in checks), []
    waits = {
        "review_until": now() + dt.timedelta(minutes=rules.review_minutes),
        "hold_until": now() + dt.timedelta(minutes=rules.hold_minutes),
    }
    for key in sorted(charged.keys() | calls.keys()):
        basis = {
            "Charged since the last cycle": charged.get(key, NOTHING),
            "Less relief": -relieved[key],
            "Less what was already called": -sum((call.amount for call in calls[key]), NOTHING),
        }
        if (short := sum(basis.values(), NOTHING)) > 0:
            new.append(
                _call(run, key, basis, Status.REVIEW, **waits)
                if run.notifies
                else _call(run, key, basis, Status.HISTORICAL)
            )
        if is_latest:
            _note_excess(run, calls[key], max(-short, NOTHING))
    if new and run.notifies:
        owing = set(life.open_calls().filter(division=run.division).values_list("account", flat=True))
        held = payments.on_deposit(run.division, lagging_since=in_new_york(today(), dt.time.min))
        payments.measure_from({call.account_id for call in new} - owing, held)
    _store(new)


def _call(run: Run, key: Key, basis: dict[str, Decimal], status: str, **times: Any) -> Call:
    account, participant, component = key
    rows = [[label, str(amount)] for label, amount in basis.items() if amount]
    fields = {
        "account_id": account,
        "participant": participant,
        "component": component,
        "called": sum(basis.values(), NOTHING),
    }
    return Call(run=run, division=run.division, as_of=run.as_of, status=status, basis=rows, **fields, **times)


def _store(calls: list[Call]) -> None:
    bulk.insert(calls)
    live = (call for call in calls if call.is_open)
    audit.append(
        audit.event(
            WORKER, "call.raised", call, after={"owed": call.owed, "status": call.status, "due_at": call.due_at}
        )
        for call in live
    )


def _note_excess(run: Run, calls: list[Call], excess: Decimal) -> None:
    """Newest first. A correction lowers at once a call that nobody has been told of; any other waits for approval."""
    for call in reversed([call for call in calls if call.is_open]):
        part = min(excess, call.owed)
        excess -= part
        if call.status == Status.REVIEW and part and not _run_slipped_in_before(call):
            life.reduce(WORKER, call, "lowered", part, f"The rerun of {run} charges less.")
        elif part != call.excess:
            audit.record(WORKER, "call.excess_found", call, f"By {run}.", {"excess": call.excess}, {"excess": part})
            Call.objects.filter(pk=call.pk).update(excess=part)
            if part:
                message = f"A rerun shows {run.division} calls to be too high. Lowering each needs approval."
                alerts.alert(
                    f"excess {run.division}", alerts.Level.WARNING, message, list_url("calls_call", state="excess")
                )


def _run_slipped_in_before(call: Call) -> bool:
    """One person can add a run at an earlier time, and so split a loss into parts that meet no threshold."""
    since = reliefs.last_cycle(call.division, call.as_of)
    earlier = Run.objects.filter(division=call.division, as_of__gte=since, as_of__lt=call.as_of).exclude(manifest="")
    return earlier.values("as_of").annotate(first=Min("id")).filter(first__gt=call.run_id).exists()
