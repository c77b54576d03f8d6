import django.db.models.deletion
from django.db import migrations, models

import margin_admin.clock


class Migration(migrations.Migration):
    dependencies = [
        ("feeds", "0008_evidence"),
    ]

    operations = [
        migrations.CreateModel(
            name="Watch",
            fields=[
                ("kind", models.CharField(max_length=10, primary_key=True, serialize=False)),
                ("path", models.TextField()),
                ("looked_at", models.DateTimeField()),
                (
                    "waiting",
                    models.JSONField(default=dict, help_text="What was seen of each entry that is not yet delivered."),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Arrival",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "key",
                    models.CharField(
                        help_text="The name of the folder that it was moved into.", max_length=40, unique=True
                    ),
                ),
                ("name", models.TextField()),
                (
                    "status",
                    models.CharField(
                        choices=[("stored", "Stored"), ("unchanged", "Nothing new"), ("refused", "Refused")],
                        max_length=10,
                    ),
                ),
                ("taken_at", models.DateTimeField(db_index=True, default=margin_admin.clock.now)),
                (
                    "digest",
                    models.CharField(db_index=True, help_text="A hash of the files that were read.", max_length=64),
                ),
                ("signature", models.CharField(help_text="A hash of its files' sizes and times.", max_length=64)),
                ("receipt", models.JSONField()),
                (
                    "delivery",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="arrivals",
                        to="feeds.delivery",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
    ]
