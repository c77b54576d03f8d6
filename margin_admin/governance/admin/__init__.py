from margin_admin.governance.admin import alerts, proposals, trail, users

__all__ = ["alerts", "proposals", "trail", "users"]
