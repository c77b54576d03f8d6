"""The staff's pages for backtests, studies, calibration and what-if."""

from charges.studies.admin import backtests, calibrating, explaining, repo_backtest, report, sensitivity, studies
