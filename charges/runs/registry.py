"""The endpoints and events for runs and their results."""

from charges.feeds.store.records import accounts_moving
from charges.runs.api import Charges, Requirements, Runs
from charges.runs.events import RequirementEvents, RunEvents, note_a_new_member
from margin_admin.api.router import add_endpoint
from margin_admin.changes.writing import follow

add_endpoint("runs", Runs)
add_endpoint("charges", Charges)
add_endpoint("requirements", Requirements)

follow(RequirementEvents())
follow(RunEvents())
accounts_moving.connect(note_a_new_member)
