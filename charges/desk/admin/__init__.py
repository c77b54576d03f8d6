"""The staff's pages."""

from charges.desk.admin import (
    dashboard,
    deliveries,
    editions,
    entries,
    holders,
    onboarding,
    scenario_entry,
    search,
    securities,
    stored_rows,
    suspects,
)
