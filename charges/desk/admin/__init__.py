from charges.desk.admin import (
    _editions,
    _holders,
    _onboarding,
    _scenario_entry,
    _search,
    _securities,
    _stored_rows,
    _suspects,
    dashboard,
    deliveries,
    entries,
)

__all__ = [
    "_editions",
    "_holders",
    "_onboarding",
    "_scenario_entry",
    "_search",
    "_securities",
    "_stored_rows",
    "_suspects",
    "dashboard",
    "deliveries",
    "entries",
]
