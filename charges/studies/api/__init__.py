"""The endpoints for studies, backtests and what-ifs."""
