"""Coverage-guided fuzzing of our parsers, from which only a `Refusal` may come. `make fuzz` runs it."""
