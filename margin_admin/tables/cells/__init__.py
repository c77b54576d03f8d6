"""From the text of a cell to a date, a number or an identifier."""
