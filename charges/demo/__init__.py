"""A made-up clearing house."""
