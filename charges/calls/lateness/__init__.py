"""Whether calls were met on time: the record of each, and the report by member."""
