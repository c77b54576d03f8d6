"""The demo's made-up members, market and positions."""
