"""Makes a movement of every stored return of excess and change of collateral."""

from decimal import Decimal

from django.db import migrations
from django.utils import timezone


CASH = "CASH"


def as_movements(apps, schema_editor):
    Movement = apps.get_model("calls", "Movement")
    returns = apps.get_model("calls", "ExcessReturn").objects.select_related("proposal")
    changes = apps.get_model("calls", "CollateralChange").objects.select_related("proposal")

    def movement(old, model, **particulars):
        return Movement(
            account_id=old.account_id,
            proposal_id=old.proposal_id,
            asked_at=old.proposal.created_at,
            approved_at=old.approved_at,
            cancelled_at=old.cancelled_at,
            formerly=f"calls.{model} {old.pk}",
            **particulars,
        )

    found = []
    for old in returns:
        # When it was shown was not kept, only that it was by now. The account's next settling works that out.
        shown_at = timezone.now() if old.is_shown else None
        legs = {CASH: -float(old.amount)}
        found.append(movement(old, "excessreturn", legs=legs, returned=old.amount, shown_at=shown_at))
    for old in changes:
        at_par = Decimal(f"{max(-sum(old.legs.values()), 0):.2f}")  # its value at approval was not kept
        found.append(movement(old, "collateralchange", legs=old.legs, returned=at_par, shown_at=old.shown_at))
    Movement.objects.bulk_create(sorted(found, key=lambda each: (each.approved_at, each.proposal_id)), batch_size=500)

    alerts = apps.get_model("governance", "Alert").objects.filter(key__startswith="set aside ")
    for alert in alerts:
        if moved := Movement.objects.filter(proposal=alert.key.split()[-1]).first():
            alerts.filter(pk=alert.pk).update(url=f"/admin/calls/movement/{moved.pk}/change/")

    # Ledgers remembered their balances with no return set aside, and under other rules. They start afresh.
    apps.get_model("calls", "Balance").objects.update(memory=None)


class Migration(migrations.Migration):
    dependencies = [("calls", "0010_movements")]

    operations = [migrations.RunPython(as_movements)]
