from charges.studies.admin import backtests, calibrating, explaining, report, studies

__all__ = ["backtests", "calibrating", "explaining", "report", "studies"]
