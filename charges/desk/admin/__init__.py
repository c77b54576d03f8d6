"""The staff's pages."""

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
