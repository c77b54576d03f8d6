from charges.stress.admin import _disclosures, _drill, _losses, _scenarios, _tests

__all__ = ["_disclosures", "_drill", "_losses", "_scenarios", "_tests"]
