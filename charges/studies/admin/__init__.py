from charges.studies.admin import _repo_backtest, backtests, calibrating, explaining, report, studies

__all__ = ["_repo_backtest", "backtests", "calibrating", "explaining", "report", "studies"]
