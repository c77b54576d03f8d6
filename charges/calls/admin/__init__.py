from charges.calls.admin import _cash, _discretion, _extending, calls, register

__all__ = ["_cash", "_discretion", "_extending", "calls", "register"]
