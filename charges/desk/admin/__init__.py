"""The staff's pages."""

from charges.desk.admin import (
    dashboard,
    deliveries,
    editions,
    entries,
    holders,
    inbox,
    layouts,
    onboarding,
    questions,
    scenario_entry,
    search,
    securities,
    stored_rows,
    suspects,
)
