from importlib import import_module

from django.apps import AppConfig


class JobsConfig(AppConfig):
    name = "margin_admin.jobs"

    def ready(self) -> None:
        import_module("margin_admin.jobs.postman")
