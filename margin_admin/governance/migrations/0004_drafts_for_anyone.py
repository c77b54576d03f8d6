import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from margin_admin.governance.database import triggers


def remove_triggers(apps, schema_editor):
    """SQLite cannot rebuild a table that another's trigger names. They are laid again when the migration ends."""
    if schema_editor.connection.vendor == 'sqlite':
        triggers.remove(schema_editor.connection.alias)


class Migration(migrations.Migration):

    dependencies = [
        ('governance', '0003_owners'),
    ]

    operations = [
        migrations.RunPython(remove_triggers, migrations.RunPython.noop),
        migrations.AlterField(
            model_name='proposal',
            name='proposer',
            field=models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='proposals', to=settings.AUTH_USER_MODEL),
        ),
        migrations.AddConstraint(
            model_name='proposal',
            constraint=models.CheckConstraint(condition=models.Q(('proposer__isnull', False), ('status__in', ['draft', 'lapsed']), _connector='OR'), name='a_submitted_request_has_its_proposer'),
        ),
        migrations.RunPython(migrations.RunPython.noop, remove_triggers),
    ]
