from importlib import import_module

from django.apps import AppConfig
from django.db.models.signals import post_migrate


class GovernanceConfig(AppConfig):
    name = "margin_admin.governance"

    def ready(self) -> None:
        import_module("margin_admin.governance.proposals")
        post_migrate.connect(import_module("margin_admin.governance.guards").install, sender=self)
