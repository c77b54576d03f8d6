from importlib import import_module

from django.apps import AppConfig


class StudiesConfig(AppConfig):
    name = "charges.studies"

    def ready(self) -> None:
        import_module("charges.studies.jobs")
