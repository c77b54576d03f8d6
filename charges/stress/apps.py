from importlib import import_module

from django.apps import AppConfig


class _StressConfig(AppConfig):
    name = "charges.stress"
    default = True

    def ready(self) -> None:
        for module in ("_jobs", "disclosure._publishing"):
            import_module(f"charges.stress.{module}")
