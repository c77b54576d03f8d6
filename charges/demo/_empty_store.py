"""The demo's tables, made straight from the models. It has no rows to carry forward, and migrating takes seconds."""

from django.apps import apps
from django.core.management.sql import emit_post_migrate_signal
from django.db import connection
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

from charges.demo import _lean_start
from margin_admin.store import _in_words, _mark_ready


def make() -> None:
    with _in_words():
        _lean_start.set_up()
        with connection.schema_editor() as editor:
            for model in apps.get_models():
                if model._meta.can_migrate(connection):
                    editor.create_model(model)
        recorder = MigrationRecorder(connection)
        recorder.ensure_schema()
        migrations = MigrationLoader(None).disk_migrations
        recorder.migration_qs.bulk_create(recorder.Migration(app=app, name=name) for app, name in migrations)
        emit_post_migrate_signal(0, False, connection.alias)
        _mark_ready()
