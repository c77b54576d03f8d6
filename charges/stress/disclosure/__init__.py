"""The CPMI-IOSCO public quantitative disclosure."""
