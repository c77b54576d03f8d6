from charges.calls.admin import _cash, _discretion, calls, register

__all__ = ["_cash", "_discretion", "calls", "register"]
