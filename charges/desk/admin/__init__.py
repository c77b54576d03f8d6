from charges.desk.admin import _editions, dashboard, deliveries, entries

__all__ = ["_editions", "dashboard", "deliveries", "entries"]
