"""The staff's pages about the bank."""

from charges.bank.admin import entries, reconciliation
