"""The staff's pages."""

from charges.runs.admin import higher_of, requirements, runs
