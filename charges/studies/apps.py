from importlib import import_module

from django.apps import AppConfig


class StudiesConfig(AppConfig):
    name = "charges.studies"

    def ready(self) -> None:
        for module in ("jobs", "_split_jobs", "_sensitivity"):
            import_module(f"charges.studies.{module}")
