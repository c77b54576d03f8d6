import django.db.models.deletion
from django.db import migrations, models


def mark_mistakes(apps, schema_editor):
    """Until now, a reversal took the record out of the ledger altogether."""
    apps.get_model("calls", "RecordedPayment").objects.exclude(reversed_at=None).update(was_a_mistake=True)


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
        migrations.AlterField(
            model_name="recordedpayment",
            name="reversed_at",
            field=models.DateTimeField(blank=True, help_text="When the money went again.", null=True),
        ),
        migrations.RunPython(mark_mistakes, migrations.RunPython.noop),
    ]
