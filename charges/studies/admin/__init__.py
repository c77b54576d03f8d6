"""The staff's pages."""

from charges.studies.admin import _repo_backtest, _sensitivity, backtests, calibrating, explaining, report, studies
