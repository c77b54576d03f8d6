"""The endpoint of the feed of changes, and the step that deletes old events."""

from margin_admin.api.router import add_endpoint
from margin_admin.changes.api import Changes
from margin_admin.changes.keeping import delete_old_changes
from margin_admin.jobs.queue import TICK_STEPS

TICK_STEPS.append(delete_old_changes)

add_endpoint("changes", Changes)
