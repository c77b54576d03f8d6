"""Stress tests in the store, the default drill, and the quarterly disclosure."""
