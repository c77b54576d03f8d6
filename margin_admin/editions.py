"""The editions of the parameters, by year. They are named here since the command's flags need them too."""

EDITIONS = (2026, 2027)
FIRST_EDITION = EDITIONS[0]
DEFAULT_EDITION = EDITIONS[-1]
