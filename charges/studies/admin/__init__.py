from charges.studies.admin import _repo_backtest, _sensitivity, backtests, calibrating, explaining, report, studies

__all__ = ["_repo_backtest", "_sensitivity", "backtests", "calibrating", "explaining", "report", "studies"]
