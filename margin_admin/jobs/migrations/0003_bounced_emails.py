from django.db import migrations, models

STATUSES = ("queued", "retrying", "sent", "failed", "bounced")


class Migration(migrations.Migration):
    dependencies = [("jobs", "0002_hangs")]

    operations = [
        migrations.AlterField(
            model_name="email",
            name="status",
            field=models.CharField(
                choices=[(status, status.capitalize()) for status in STATUSES],
                db_index=True,
                default="queued",
                max_length=10,
            ),
        ),
    ]
