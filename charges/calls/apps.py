from importlib import import_module

from django.apps import AppConfig

from charges.runs import _present


class CallsConfig(AppConfig):
    name = "charges.calls"

    def ready(self) -> None:
        import_module("charges.calls.proposals")
        import_module("charges.calls._joint_requests")
        import_module("charges.calls._collateral_proposals")
        import_module("charges.calls._telling")
        _present.TILES.append(import_module("charges.calls._ledger_blocks").present_tiles)
