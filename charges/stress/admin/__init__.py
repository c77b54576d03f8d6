"""The staff's pages."""

from charges.stress.admin import _disclosures, _drill, _losses, _scenarios, _tests
