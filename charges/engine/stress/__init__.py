"""Stress tests and the default waterfall (SEC Rule 17ad-22(e)(4)). Nothing here changes margin."""
