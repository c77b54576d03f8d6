"""Says of each stored call how much of its money balances brought, as far as its journal tells."""

from collections import defaultdict
from decimal import Decimal

from django.db import migrations
from django.db.models import F

import margin_admin.fields


def fill_in(apps, schema_editor):
    calls = apps.get_model("calls", "Call").objects.filter(paid__gt=0)
    journal = apps.get_model("calls", "Payment").objects
    recorded = journal.filter(recorded=True).values("call")
    risen = journal.filter(recorded=False, amount__gt=0).values("call")
    calls.filter(pk__in=risen).exclude(pk__in=recorded).update(paid_by_balances=F("paid"))

    entries = defaultdict(list)
    for entry in journal.filter(call__in=recorded).filter(call__in=risen).order_by("id"):
        entries[entry.call_id].append(entry)
    for key, own in entries.items():
        calls.filter(pk=key).update(paid_by_balances=by_balances(own))


def by_balances(entries):
    """Money that went again is taken to have been the latest to come."""
    standing = []
    for entry in entries:
        if entry.amount > 0:
            standing.append(entry)
            continue
        gone = -entry.amount
        for earlier in reversed(standing):
            part = min(gone, earlier.amount)
            earlier.amount -= part
            gone -= part
    return sum(entry.amount for entry in standing if not entry.recorded)


class Migration(migrations.Migration):
    dependencies = [("calls", "0018_recalls")]

    operations = [
        migrations.AddField(
            model_name="call",
            name="paid_by_balances",
            field=margin_admin.fields.MoneyField(
                default=Decimal("0.00"), help_text="Of that, what came as a rise in the account's balance."
            ),
        ),
        migrations.RunPython(fill_in),
    ]
