from importlib import import_module

from django.apps import AppConfig


class CallsConfig(AppConfig):
    name = "charges.calls"

    def ready(self) -> None:
        import_module("charges.calls.proposals")
