from charges.calls.admin import calls, register

__all__ = ["calls", "register"]
