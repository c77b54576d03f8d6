"""The staff's pages."""

from charges.stress.admin import disclosures, drill, losses, scenarios, stress_tests
