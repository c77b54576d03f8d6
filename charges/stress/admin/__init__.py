"""The staff's pages for stress tests, drills and disclosures."""

from charges.stress.admin import disclosures, drill, losses, scenarios, stress_tests
