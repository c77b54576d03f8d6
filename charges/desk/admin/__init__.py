from charges.desk.admin import dashboard, deliveries, entries

__all__ = ["dashboard", "deliveries", "entries"]
