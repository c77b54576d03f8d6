"""Backtests, impact studies, calibration and what-if."""
