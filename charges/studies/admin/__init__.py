"""The staff's pages."""

from charges.studies.admin import backtests, calibrating, explaining, repo_backtest, report, sensitivity, studies
