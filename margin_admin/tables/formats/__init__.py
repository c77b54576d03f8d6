"""From CSV or workbook bytes to a grid of text."""
