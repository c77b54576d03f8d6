import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from margin_admin.governance.database import triggers


def remove_triggers(apps, schema_editor):
    """SQLite cannot rebuild a table that another's trigger names. They are laid again when the migration ends."""
    if schema_editor.connection.vendor == 'sqlite':
        triggers.remove(schema_editor.connection.alias)


def mark_unready(apps, schema_editor):
    """So that the next command finishes an upgrade that was stopped before its triggers and its request were in."""
    apps.get_model('governance', 'AuditHead').objects.using(schema_editor.connection.alias).update(ready=False)


class Migration(migrations.Migration):

    dependencies = [
        ('governance', '0003_owners'),
    ]

    operations = [
        migrations.RunPython(mark_unready, migrations.RunPython.noop),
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
