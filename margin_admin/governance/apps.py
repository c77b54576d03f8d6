"""At start-up: loads each app's registry, and has the triggers laid after each migration."""

from django.apps import AppConfig
from django.core import checks
from django.db.backends.signals import connection_created
from django.db.models.signals import post_migrate
from django.utils.module_loading import autodiscover_modules


class GovernanceConfig(AppConfig):
    name = "margin_admin.governance"

    def ready(self) -> None:
        from margin_admin.governance import restores
        from margin_admin.governance.database import identity, triggers
        from margin_admin.upgrades.checks import check_database

        connection_created.connect(triggers.declare_release)
        checks.register(check_database, deploy=True)
        post_migrate.connect(triggers.install, sender=self)
        post_migrate.connect(restores.skip_lost_ids, sender=self)
        post_migrate.connect(identity.note, sender=self)
        autodiscover_modules("registry")  # every app's, as Django does with `admin`
