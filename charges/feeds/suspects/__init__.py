"""The tests that find values which would surprise a risk analyst."""
