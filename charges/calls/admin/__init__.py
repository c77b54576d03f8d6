"""The staff's pages."""

from charges.calls.admin import _cash, _collateral, _discretion, _extending, _movers, calls, register
