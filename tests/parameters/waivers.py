"""Waivers for a desk's past days, which no request can cover and no file may bring."""

from margin_admin.governance.audit import locked
from margin_admin.governance.roles import COMMAND_LINE
from parameters import versions
from parameters.schedules.files import read_parameters
from parameters.schedules.rules.declarations import Waiver


@locked()
def store_waivers(toml):
    for version in read_parameters(toml.encode(), "parameters.toml").versions:
        if isinstance(version.values, Waiver):
            versions.store(COMMAND_LINE, version, versions.Origin.IMPORTED)
