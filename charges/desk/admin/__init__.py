from charges.desk.admin import _editions, _suspects, dashboard, deliveries, entries

__all__ = ["_editions", "_suspects", "dashboard", "deliveries", "entries"]
