"""The margin engine: pure functions over frames, one module a charge, reading no clock or database. Start at `run`.

A mortgage pool's haircut is in `var.fixed_income` for a margined position, and `deposits.collateral` for a pledged one.
"""
