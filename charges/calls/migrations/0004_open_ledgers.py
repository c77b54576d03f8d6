"""Opens each account's ledger where release 0.1.0 left it, so that nothing owed changes and no call opens again."""

import datetime as dt
from collections import defaultdict
from zoneinfo import ZoneInfo

from django.db import migrations
from django.db.models import F, Max, OuterRef, Subquery

NEW_YORK = ZoneInfo("America/New_York")
RECENT = dt.timedelta(days=10)
OPEN = ("review", "notified")


def cents(amount):
    return int(amount * 100)


def close_of(day, division):
    return dt.datetime.combine(day, dt.time(16 if division == "NSCC" else 17), NEW_YORK)


def next_close(moment, division):
    day = moment.astimezone(NEW_YORK).date() + dt.timedelta(days=1)
    while day.weekday() > 4:
        day += dt.timedelta(days=1)
    return close_of(day, division)


def key_of(call):
    return f"call {call.pk}" if call.component else f"cycle {call.as_of}"


def describe_calls(apps, schema_editor):
    calls = apps.get_model("calls", "Call").objects
    calls.exclude(component="").update(cause="check", overcalled=F("excess"))
    calls.update(told_at=F("notified_at"))
    required = apps.get_model("runs", "Requirement").objects.filter(run=OuterRef("run"), account=OuterRef("account"))
    for_cycles = calls.filter(component="").exclude(status="historical")
    for_cycles.update(requirement=Subquery(required.values("requirement")[:1]))
    for call in for_cycles.filter(lowered__gt=0):
        of_its_cycle = for_cycles.filter(account=call.account_id, as_of=call.as_of, raised_at__lte=call.raised_at)
        of_its_cycle.update(requirement=F("requirement") - cents(call.lowered))


def open_ledgers(apps, schema_editor):
    Call, Balance = apps.get_model("calls", "Call"), apps.get_model("calls", "Balance")
    RecordedPayment = apps.get_model("calls", "RecordedPayment")
    at = time_of_the_last_fact(apps)
    if not at:
        return
    recorded, seen = defaultdict(list), defaultdict(list)
    for old in apps.get_model("calls", "Payment").objects.select_related("call").order_by("id"):
        account = old.call.account_id
        if old.recorded:
            recorded[account].append(
                RecordedPayment.objects.create(
                    account_id=account,
                    call=old.call,
                    amount=old.amount,
                    reference=old.reference,
                    made_at=old.at,
                    recorded_at=old.at,
                    recorded_by="see the audit trail",
                )
            )
        elif old.at > at - RECENT:
            seen[account].append(old)
    in_force = intraday_calls_in_force(apps)
    marks = {
        "last_call": Call.objects.aggregate(last=Max("id"))["last"] or 0,
        "last_payment": RecordedPayment.objects.aggregate(last=Max("id"))["last"] or 0,
    }
    balances = list(Balance.objects.select_related("account"))
    for balance in balances:
        unshown = unshown_of(balance, [each for each in recorded[balance.pk] if each.made_at > at - RECENT])
        for payment in unshown:
            payment.show_by = next_close(payment.made_at, balance.account.division)
            payment.save(update_fields=["show_by"])
        behind = max(cents(balance.spoken_for - (balance.deposit or 0)), 0)
        memory = {
            "at": at.isoformat(),
            "balance": None if balance.deposit is None else cents(balance.deposit),
            "paid": {key_of(call): cents(call.paid) for call in in_force[balance.pk]},
            "payments": [
                {"id": each.pk, "amount": amount, "label": f"Payment {each.reference}", "show_by": str(each.show_by)}
                for each, amount in unshown.items()
            ],
            "receipts": [receipt_of(payment) for payment in seen[balance.pk]],
            "dip": behind - sum(unshown.values()),
        }
        balance.opening = marks | {"memory": memory}
    Balance.objects.bulk_update(balances, ["opening"], batch_size=200)


def time_of_the_last_fact(apps):
    deliveries = apps.get_model("governance", "AuditEvent").objects.filter(action="delivery.stored")
    calls = apps.get_model("calls", "Call").objects
    payments = apps.get_model("calls", "Payment").objects
    times = [(deliveries, "at"), (calls, "raised_at"), (calls, "closed_at"), (payments, "at")]
    return max(filter(None, (records.aggregate(last=Max(field))["last"] for records, field in times)), default=None)


def intraday_calls_in_force(apps):
    """Those that are open, or that have come since their division's last cycle to send calls."""
    calls = apps.get_model("calls", "Call").objects.exclude(component="").exclude(status="historical")
    cycles = apps.get_model("runs", "Run").objects.filter(
        kind="cycle", notifies=True, status__in=["succeeded", "replaced"]
    )
    found = defaultdict(list)
    for division in set(calls.values_list("division", flat=True)):
        last = cycles.filter(division=division).order_by("-as_of").values_list("as_of", flat=True).first()
        own = calls.filter(division=division)
        for call in (own.filter(as_of__gt=last) | own.filter(status__in=OPEN)) if last else own:
            found[call.account_id].append(call)
    return found


def unshown_of(balance, payments):
    """The recorded payments that the deposit has still to show, with how much of each. Newest first."""
    behind = cents(balance.spoken_for - (balance.deposit or 0))
    struck = None
    if balance.as_of:
        struck = (
            close_of(balance.as_of.day, balance.account.division) if balance.as_of.is_close else balance.as_of.instant
        )
    found = {}
    for payment in reversed(payments):
        amount = cents(payment.amount)
        is_after_the_balance = not struck or payment.made_at > struck
        # A balance of the same day may lag a payment, if it is short by that very amount.
        if behind > 0 and (is_after_the_balance or (amount == behind and same_day(payment.made_at, struck))):
            found[payment] = min(amount, behind)
            behind -= found[payment]
    return found


def same_day(one, other):
    return one.astimezone(NEW_YORK).date() == other.astimezone(NEW_YORK).date()


def receipt_of(payment):
    """A rise that paid a call. The payment that it was may yet be reported."""
    amount = cents(payment.amount)
    return {
        "at": payment.at.isoformat(),
        "amount": amount,
        "label": payment.reference,
        "unclaimed": amount,
        "paid": {key_of(payment.call): amount},
        "since_the_cycle": False,
    }


class Migration(migrations.Migration):
    dependencies = [("calls", "0003_ledger")]

    operations = [migrations.RunPython(describe_calls), migrations.RunPython(open_ledgers)]
