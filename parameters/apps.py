from importlib import import_module

from django.apps import AppConfig
from django.db.models.signals import post_migrate


class ParametersConfig(AppConfig):
    name = "parameters"

    def ready(self) -> None:
        import_module("parameters.proposals")
        post_migrate.connect(import_module("parameters.versions").seed, sender=self)
