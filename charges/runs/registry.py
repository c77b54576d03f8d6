"""The endpoints for runs and their results."""

from charges.runs.api import Charges, Requirements, Runs
from margin_admin.api.router import add_endpoint

add_endpoint("runs", Runs)
add_endpoint("charges", Charges)
add_endpoint("requirements", Requirements)
