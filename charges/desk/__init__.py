"""The day at the desk: what joins deliveries to runs, and runs to calls."""
