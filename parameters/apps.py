"""Stores each schedule's opening values after a migration."""

from django.apps import AppConfig
from django.db.models.signals import post_migrate


class ParametersConfig(AppConfig):
    name = "parameters"

    def ready(self) -> None:
        from margin_admin.upgrades import wholeness
        from parameters import versions

        post_migrate.connect(versions.seed, sender=self)
        wholeness.PARTS.append(versions.missing_openings)
