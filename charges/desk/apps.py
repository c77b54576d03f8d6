from importlib import import_module

from django.apps import AppConfig


class DeskConfig(AppConfig):
    name = "charges.desk"

    def ready(self) -> None:
        for module in ("execution", "proposals", "scheduler"):
            import_module(f"charges.desk.{module}")

        from charges.engine import catalogue

        catalogue.refuse_what_an_upgrade_would_start(catalogue.ALL_CHARGES)
