"""Payments: those that people and systems record, those that the bank credits, and their reversal."""
