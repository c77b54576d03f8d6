import django.db.models.deletion
from django.db import migrations, models

import margin_admin.clock


class Migration(migrations.Migration):
    dependencies = [
        ("governance", "0005_exempt_from_sso"),
    ]

    operations = [
        migrations.CreateModel(
            name="Rehearsal",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("made_at", models.DateTimeField(default=margin_admin.clock.now)),
                ("found", models.JSONField()),
                ("digest", models.CharField(max_length=64)),
                ("is_of_a_draft", models.BooleanField()),
                ("is_slow", models.BooleanField(default=False, help_text="It takes a job to make it again.")),
                (
                    "checked_at",
                    models.DateTimeField(
                        default=margin_admin.clock.now, help_text="When the request last gave this outcome."
                    ),
                ),
                ("sequence", models.BigIntegerField(default=0, help_text="Where the audit trail ended then.")),
                (
                    "proposal",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="rehearsals", to="governance.proposal"
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.AddField(
            model_name="decision",
            name="rehearsal",
            field=models.ForeignKey(
                blank=True,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="decisions",
                to="governance.rehearsal",
            ),
        ),
    ]
