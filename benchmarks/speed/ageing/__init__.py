"""A store that is years old, beside a young one."""
