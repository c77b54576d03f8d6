"""Deposits, returns and substitutions, from the request to the balance that shows them."""
