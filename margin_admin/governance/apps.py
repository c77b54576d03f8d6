from importlib import import_module
from typing import Any

from django.apps import AppConfig
from django.db.backends.signals import connection_created
from django.db.models.signals import post_migrate


class GovernanceConfig(AppConfig):
    name = "margin_admin.governance"

    def ready(self) -> None:
        import_module("margin_admin.governance.proposals")
        post_migrate.connect(import_module("margin_admin.governance.guards").install, sender=self)
        connection_created.connect(_read_timestamps_quickly)


def _read_timestamps_quickly(connection: Any, **_: Any) -> None:
    if connection.vendor == "postgresql":
        from margin_admin._timestamps import TimestampLoader

        connection.connection.adapters.register_loader("timestamptz", TimestampLoader)
