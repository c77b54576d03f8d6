from typing import Any

import django.db.models.deletion
from django.db import migrations, models


def mark_mistakes(apps: Any, schema_editor: Any) -> None:
    """Until now, a reversal took the record out of the ledger altogether."""
    payments = apps.get_model("calls", "RecordedPayment").objects.exclude(reversed_at=None)
    payments.update(was_a_mistake=True, staff_reversed_at=models.F("reversed_at"))


class Migration(migrations.Migration):
    dependencies = [
        ("calls", "0008_told_directly"),
    ]

    operations = [
        migrations.AddField(
            model_name="recordedpayment",
            name="bank_reference",
            field=models.CharField(blank=True, help_text="Blank unless it is the bank's own credit.", max_length=200),
        ),
        migrations.AddField(
            model_name="recordedpayment",
            name="replaced_by",
            field=models.ForeignKey(
                blank=True,
                help_text="The bank's credit of it.",
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="replaces",
                to="calls.recordedpayment",
            ),
        ),
        migrations.AddField(
            model_name="recordedpayment",
            name="was_a_mistake",
            field=models.BooleanField(default=False, help_text="Of a reversed one: only the record was wrong."),
        ),
        migrations.AddField(
            model_name="recordedpayment",
            name="bank_reversed_at",
            field=models.DateTimeField(blank=True, null=True),
        ),
        migrations.AddField(
            model_name="recordedpayment",
            name="staff_reversed_at",
            field=models.DateTimeField(blank=True, null=True),
        ),
        migrations.AlterField(
            model_name="recordedpayment",
            name="reversed_at",
            field=models.DateTimeField(blank=True, help_text="When the money went again.", null=True),
        ),
        migrations.RunPython(mark_mistakes, migrations.RunPython.noop),
    ]
