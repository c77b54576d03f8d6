"""The desk's app, which refuses to start if an upgrade would switch a charge on by itself."""

from django.apps import AppConfig


class DeskConfig(AppConfig):
    name = "charges.desk"

    def ready(self) -> None:
        from charges.engine import catalogue

        catalogue.refuse_what_an_upgrade_would_start(catalogue.ALL_CHARGES)
