"""The examiner's pack: the records of a span of days, as one zip with an index."""
